"""A CSV, Excel or Parquet file as a header and columns of raw cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from adapters.files.headers import is_time_header, is_unit, plain
from adapters.files.hints import FileError, Hints
from adapters.files.stamps import looks_like_stamp
from adapters.files.text import read_text

MAX_CELLS = 20_000_000
#: The header must be among this many rows from the top.
_HEAD_ROWS = 100
_COMMENT = re.compile(r"\s*(#|//|%)\s*")
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|NV|##+)")
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_FOOTER = re.compile(r"(grand )?(total|sum|summe|gesamt|mean|average|min|max)\b", re.IGNORECASE)

_NO_UNIT = ("-", "[-]", "(-)")

_Row = tuple[int, Sequence[Any]]


@dataclass
class Cells:
    headers: list[str]
    columns: list[Any]  #: each a sequence of text and floats, or a numpy array of floats
    rows: Sequence[int]  #: each row's number in the file, from 1
    delimiter: str = ""
    header_row: int | None = None
    notes: list[str] = field(default_factory=list)


def read_cells(path: Path, hints: Hints) -> Cells:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise FileError(path, "this is an old or password-protected Excel file; save it as .xlsx or CSV")
    if magic not in (b"PAR1", b"PK\x03\x04"):
        return _read_csv(path, hints)
    try:
        return _read_parquet(path) if magic == b"PAR1" else _read_excel(path, hints)
    except FileError:
        raise
    except Exception as error:  # both libraries raise whatever a damaged file leads them into
        raise FileError(path, f"it is not a readable .xlsx or Parquet file ({error}); save it again") from error


def _read_csv(path: Path, hints: Hints) -> Cells:
    text = read_text(path, hints.encoding)
    if not text.strip():
        raise FileError(path, "the file is empty")
    for delimiter in "\t;|, ":
        cells = _arrange(path, csv_rows(path, text, delimiter), hints)
        if cells:
            cells.delimiter = delimiter
            return cells
    raise _no_header(path)


def csv_rows(path: Path, text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise FileError(path, f"it is not valid CSV ({error}); look for an unclosed quote", reader.line_num) from error


def _read_excel(path: Path, hints: Hints) -> Cells:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 50 * MAX_CELLS:
            raise _too_many_cells(path)
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if hints.sheet is not None and hints.sheet not in book.sheetnames:
            raise FileError(path, f"there is no sheet '{hints.sheet}'; it has {', '.join(book.sheetnames)}")
        found = {}
        for sheet in book.worksheets:
            if hints.sheet in (None, sheet.title):
                sheet.reset_dimensions()  # some programs state a wrong size
                rows = ([_excel_cell(value) for value in row] for row in sheet.iter_rows(values_only=True))
                if cells := _arrange(path, enumerate(rows, 1), hints):
                    found[sheet.title] = cells
    if len(found) > 1:
        raise FileError(
            path,
            f"the sheets {', '.join(found)} all hold data; choose one",
            None,
            ("sheet", next(iter(found))),
        )
    if not found:
        raise _no_header(path)
    return next(iter(found.values()))


def _excel_cell(value: Any) -> str | float:
    if isinstance(value, datetime) and value.year <= 1900:  # a time of day from 24:00 on
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _read_parquet(path: Path) -> Cells:
    file = pq.ParquetFile(path)
    if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
        raise _too_many_cells(path)
    return from_arrow(file.read())


def from_arrow(table: Any) -> Cells:
    headers, columns = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        if name.startswith("__index_level_"):  # pandas' unnamed index
            if numeric:
                continue
            name = "time"
        headers.append(name.strip())
        if numeric:
            columns.append(column.cast(pa.float64(), safe=False).to_numpy())
        else:
            columns.append([_excel_cell(value) for value in column.to_pylist()])
    return Cells(headers, columns, range(1, table.num_rows + 1))


def _arrange(path: Path, rows: Iterable[_Row], hints: Hints) -> Cells | None:
    """Find the header among titles and comments, and collect the rows below it. None if there is no header."""
    filled = (row for row in rows if any(cell != "" for cell in row[1]))
    head = list(islice(filled, _HEAD_ROWS))
    found = _find_header(head, hints)
    if found is None:
        return None
    headers, header_row, first = found
    numbers, body, notes = [], [], []
    for number, cells in chain(head[first:], filled):
        if _is_comment(cells) or list(cells) == headers:
            continue
        if any(cell != "" for cell in cells[len(headers) :]):
            problem = f"it has {len(cells)} cells but the header has {len(headers)}"
            raise FileError(path, f"{problem}; quote numbers that hold a comma, or name the column", number)
        numbers.append(number)
        body.append(cells)
        if len(body) * len(headers) > MAX_CELLS:
            raise _too_many_cells(path)
    while body and _is_footer(body[-1]):
        notes.append(f"{path.name}, row {numbers.pop()}: '{_first(body.pop())}' is a footer and was left out")
    columns = list(zip_longest(headers, *body, fillvalue=""))[: len(headers)]
    return Cells(headers, [column[1:] for column in columns], numbers, "", header_row, notes)


def _find_header(head: list[_Row], hints: Hints) -> tuple[list[str], int | None, int] | None:
    """The headers, their row number, and the position in `head` at which data starts."""
    data = [position for position, (_, cells) in enumerate(head) if not _is_comment(cells)]
    unclear = None
    for position, (number, cells) in enumerate(head):
        names = [_name(cell) for cell in cells]
        names[0] = _COMMENT.sub("", names[0], count=1) if _is_comment(cells) else names[0]
        below = [later for later in data if later > position][:2]
        if not below or sum(map(bool, names)) < 1 or len(names) < 2 or any(map(looks_like_stamp, names)):
            continue
        units = [_name(cell) for cell in head[below[0]][1]]
        if (
            len(below) == 2
            and any(is_unit(cell) or cell in _NO_UNIT for cell in units)
            and not any(map(_is_datum, units))
        ):
            pairs = zip_longest(names, units, fillvalue="")
            names = [f"{name} [{unit.strip('[]()')}]" if is_unit(unit) else name for name, unit in pairs]
            below.pop(0)
        first = [_name(cell) for cell in head[below[0]][1]]
        timed = [
            cell
            for name, cell in zip(names, first, strict=False)
            if is_time_header(name) or plain(name) == plain(hints.time_column or "\0")
        ]
        unnamed_time = looks_like_stamp(first[0]) and len(first) <= len(names) and not _is_comment(cells)
        if timed and unclear is None and any(map(_is_datum, first)) and not any(map(_is_datum, names)):
            unclear = names, number, below[0]  # perhaps only the first time is wrong
        if any(map(_is_datum, timed)) or (unnamed_time and names[1] and not _is_datum(names[1])):
            return names, number, below[0]
    if data and unclear is None:
        first = [_name(cell) for cell in head[data[0]][1]]
        if len(first) > 1 and _is_datum(first[0]) and all(_NUMBER.fullmatch(cell) for cell in first[1:] if cell):
            return ["time", *map(str, range(1, len(first)))], None, data[0]
    return unclear


def _name(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else " ".join(cell.split())


def _first(cells: Sequence[Any]) -> str:
    return _name(next(cell for cell in cells if cell != ""))


def _is_datum(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or looks_like_stamp(cell)


def _is_comment(cells: Sequence[Any]) -> bool:
    if isinstance(cells[0], str) and not cells[0].strip("#") and not any(cell != "" for cell in cells[1:]):
        return True  # a ruler
    return isinstance(cells[0], str) and bool(_COMMENT.match(cells[0])) and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def _is_footer(cells: Sequence[Any]) -> bool:
    text = _first(cells)
    prose = text[0].isalpha() and not any(_is_datum(_name(cell)) for cell in cells)
    return prose or bool(_FOOTER.match(text))


def _no_header(path: Path) -> FileError:
    problem = "found no rows of data below a header with `time` or `time_s`; add them, or name the time column"
    return FileError(path, problem, None, ("time_column", "NAME"))


def _too_many_cells(path: Path) -> FileError:
    return FileError(path, f"it holds more than the limit of {MAX_CELLS:,} cells; split it")
