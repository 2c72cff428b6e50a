"""Cells to numbers, with decimal commas and thousands marks told apart or named as ambiguous."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters.files.hints import FileError

_MISSING = frozenset({"", "-", "--", "nan", "na", "n/a", "#n/a", "n/e", "n.a.", "null", "none"})
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} ']\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?")


_STYLES = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


class NumberReader:
    """Reads the columns of one file. A column that leaves its style open follows the others."""

    def __init__(
        self, path: Path, columns: Sequence[Any], rows: Sequence[int], delimiter: str, decimal: str | None
    ) -> None:
        self._path, self._columns, self._rows = path, columns, rows
        self._delimiter, self._decimal = delimiter, decimal

    def read(self, cells: Any, header: str) -> NDArray[np.float64]:
        """NaN where a cell is empty or says that its value is missing."""
        values = cells if isinstance(cells, np.ndarray) else self._parse(cells, header)
        for position in np.flatnonzero(np.isinf(values)).tolist():
            raise FileError(self._path, f"'{header}' is infinite; write a number", self._rows[position])
        return values

    def _parse(self, cells: Sequence[Any], header: str) -> NDArray[np.float64]:
        style = self._decimal or _evident_style(cells) or self._style_of_file(cells, header)
        if style == "point":
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass  # gaps, thousands marks or a mistake: go through the cells
        values = np.full(len(cells), np.nan)
        for position, cell in enumerate(cells):
            if isinstance(cell, float):
                values[position] = cell
            elif _STYLES[style].fullmatch(text := cell.translate(_TIDY)):
                values[position] = float(text.translate(_TO_PYTHON[style]))
            elif text.lower() not in _MISSING:
                mixed = any(pattern.fullmatch(text) for pattern in _STYLES.values())
                fix = f"the column is read with a decimal {style}" if mixed else "write a plain number"
                raise FileError(self._path, f"'{cell:.40}' in '{header}' is not a number; {fix}", self._rows[position])
        return values

    def _style_of_file(self, cells: Sequence[Any], header: str) -> str:
        """For a column in which every mark could separate thousands, as in 1.234."""
        marked = ((at, c) for at, c in enumerate(cells) if isinstance(c, str) and ("." in c or "," in c))
        position, cell = next(marked, (0, ""))
        if not _STYLES["point"].fullmatch(cell.translate(_TIDY)) or ("." in cell and self._delimiter in (",", " ")):
            return "point"
        styles = {_evident_style(other) for other in self._columns if not isinstance(other, np.ndarray)} - {None}
        if len(styles) == 1:
            return str(styles.pop())
        if "," in cell and self._delimiter == ";":  # what a spreadsheet with decimal commas writes
            return "comma"
        problem = f"'{cell}' in '{header}' can be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}"
        option = ("decimal", "point|comma")
        raise FileError(self._path, f"{problem}; name the decimal mark", self._rows[position], option)


def _evident_style(cells: Iterable[Any]) -> str | None:
    """From the first cell that is a number in only one style."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fitting = [style for style, pattern in _STYLES.items() if pattern.fullmatch(cell.translate(_TIDY))]
            if len(fitting) == 1:
                return fitting[0]
    return None
