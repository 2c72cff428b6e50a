"""A device's points from a CSV file: a `name` column, and a column for each key."""

import re
from pathlib import Path
from typing import Any

from adapters.files.cells import csv_rows
from adapters.files.hints import FileError
from adapters.files.numbers import NumberReader
from adapters.files.text import read_text

MAX_FILE_MB = 5
_NUMBERS = ("scale", "offset", "min", "max", "safe", "emulate")
_LISTS = ("invalid", "one_of", "plausible")
_WORDS = ("register", "type", "access", "word_order", "byte_order")


def read_point_list(path: Path) -> tuple[list[str], dict[str, tuple[int, dict[str, Any]]]]:
    """The columns, and each point's row number and keys. An empty cell leaves its key out. Raises FileError."""
    if not path.is_file() or path.stat().st_size > MAX_FILE_MB * 2**20:
        raise FileError(path, f"there is no such file of at most {MAX_FILE_MB} MB")
    delimiter, keys, rows = _split(path, read_text(path))
    for row, cells in rows:
        if any(cells[len(keys) :]) or any(cell and not key for key, cell in zip(keys[1:], cells[1:], strict=False)):
            raise FileError(path, "it has a cell below no header; quote numbers that hold a comma", row)
    columns = {key: [cells[at] if at < len(cells) else "" for _, cells in rows] for at, key in enumerate(keys) if key}
    numeric = {key: cells for key, cells in columns.items() if key in _NUMBERS}
    reader = NumberReader(path, list(numeric.values()), [row for row, _ in rows], delimiter, None)
    try:
        numbers = {key: reader.read(cells, key).tolist() for key, cells in numeric.items()}
    except FileError as error:  # a point list has no option for the decimal mark
        problem = error.problem.partition(";")[0] + "; write it like 1e3 or 0.001" if error.option else error.problem
        raise FileError(path, problem, error.row) from error
    points: dict[str, tuple[int, dict[str, Any]]] = {}
    for position, (row, _) in enumerate(rows):
        name = columns["name"][position]
        if not name or name in points:
            problem = f"'{name}' is already in row {points[name][0]}" if name else "the point has no name"
            raise FileError(path, f"{problem}; correct or remove the row", row)
        filled = {key: cells[position] for key, cells in columns.items() if cells[position] and key != "name"}
        points[name] = row, {k: numbers[k][position] if k in numbers else _value(k, cell) for k, cell in filled.items()}
    return [key for key in columns if key != "name"], points


def _split(path: Path, text: str) -> tuple[str, list[str], list[tuple[int, Any]]]:
    for delimiter in "\t;|,":
        rows = [row for row in csv_rows(path, text, delimiter) if any(row[1]) and not row[1][0].startswith("#")]
        for position, (row, cells) in enumerate(rows[:100]):
            keys = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            if "name" in keys and len(keys) > 1:
                if len(set(filter(None, keys))) < sum(map(bool, keys)):
                    raise FileError(path, "two columns have the same name; remove one", row)
                return delimiter, keys, [each for each in rows[position + 1 :] if each[1] != cells]
    raise FileError(path, "found no header with a `name` column, like name,register,address,type,scale")


def _value(key: str, cell: str) -> Any:
    if key in _LISTS:
        return [_value("address", part) for part in re.split(r"[\s;]+|,\s+|,(?=0x)", cell)]
    if key == "address" and re.fullmatch(r"0[xX][0-9a-fA-F]+", cell):
        return int(cell, 16)
    if key == "address" and re.fullmatch(r"\d{1,2}[.,\s']\d{3}", cell):  # never a fraction, so a thousands mark
        return int(re.sub(r"\D", "", cell))
    return cell.lower() if key in _WORDS else cell
