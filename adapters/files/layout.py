"""Raw cells to a table: which columns hold the time, and which rows count."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from adapters.files.cells import Cells
from adapters.files.headers import TIME_UNITS_S, is_end_header, is_time_header, plain, time_word, units_of
from adapters.files.hints import FileError, Hints
from adapters.files.numbers import NumberReader
from adapters.files.stamps import looks_like_stamp, parse_stamp, split_range
from adapters.files.table import Table
from adapters.files.times import SKIPPED, Axis, Nanoseconds, StampReader, from_numbers, zone_in_header


def to_table(path: Path, cells: Cells, hints: Hints) -> Table:
    if not len(cells.rows):
        raise FileError(path, "there are no rows below the header")
    layout = _Layout(path, cells, hints)
    axis, lengths_ns = layout.read_time()
    columns = layout.value_columns()

    kept = np.flatnonzero(axis.times_ns != SKIPPED)
    for position in np.flatnonzero(axis.times_ns == SKIPPED).tolist():
        if any(any(character.isdigit() for character in str(column[position])) for column in columns.values()):
            problem = f"this time does not exist in {axis.zone}, whose clocks skip it; name the file's own zone"
            raise FileError(path, problem, cells.rows[position], ("timezone", "+01:00"))
    if not len(kept):
        raise FileError(path, "there are no rows below the header")
    if (np.diff(axis.times_ns[kept]) < 0).all():  # newest first
        kept = kept[::-1]
    return Table(
        path,
        axis.origin,
        axis.times_ns[kept],
        np.asarray(cells.rows)[kept],
        list(columns),
        lambda header: layout.numbers.read(columns[header], header)[kept],
        axis.zone,
        None if lengths_ns is None else lengths_ns[kept],
        cells.header_row,
        cells.notes,
    )


class _Layout:
    def __init__(self, path: Path, cells: Cells, hints: Hints) -> None:
        self._path, self._cells, self._hints = path, cells, hints
        self._used: set[int] = set()
        self._words = [time_word(header) for header in cells.headers]
        self.numbers = NumberReader(path, cells.columns, cells.rows, cells.delimiter, hints.decimal)

    def read_time(self) -> tuple[Axis, Nanoseconds | None]:
        """The start of each row, and its length where the file states an end."""
        position = self._time_column()
        header = self._cells.headers[position]
        zone: tzinfo = self._hints.timezone or zone_in_header(header) or self._hints.fallback_timezone
        reader = StampReader(self._path, self._cells.rows, self._hints, zone)
        if {"year", "month", "day"} <= set(self._words) and self._words[position] == "year":
            return reader.axis(self._calendar_texts()), None
        texts = self._take(position)
        if not any(map(looks_like_stamp, texts[:5])) and not re.search(r"\d[-/:]\d", texts[0]):
            unit = self._hints.time_unit or next((u for u in units_of(header)[1] if u in TIME_UNITS_S), None)
            return from_numbers(self._path, self._complete(position), unit, self._cells.rows[0], zone), None

        texts = self._with_time_of_day(texts)
        parts = [split_range(text) for text in texts]
        axis = reader.axis([part[0] for part in parts])
        if len(parts[0]) == 2:
            return axis, reader.lengths_ns([part[-1] for part in parts], axis)
        end = next((at for at, name in enumerate(self._cells.headers) if is_end_header(name)), None)
        return axis, None if end is None else reader.lengths_ns(self._take(end), axis)

    def value_columns(self) -> dict[str, Any]:
        cells, columns = self._cells, {}
        for position, (header, column) in enumerate(zip(cells.headers, cells.columns, strict=True)):
            if position in self._used or is_time_header(header):
                continue
            if header:
                if header in columns:
                    raise FileError(self._path, f"two columns are named '{header}'; remove one", cells.header_row)
                columns[header] = column
            elif position and any(cell != "" for cell in column):  # an unnamed first column is a row index
                raise FileError(self._path, f"column {position + 1} has values but no name; add one", cells.header_row)
        if not columns:
            raise FileError(self._path, "there is no column beside the time", cells.header_row)
        return columns

    def _time_column(self) -> int:
        headers = self._cells.headers
        if self._hints.time_column:
            for position, header in enumerate(headers):
                if plain(header) == plain(self._hints.time_column):
                    return position
            raise FileError(self._path, f"there is no column '{self._hints.time_column}'", self._cells.header_row)
        named = [position for position, header in enumerate(headers) if is_time_header(header)]
        dated = [at for at in named if (stamp := self._first_stamp(at)) and stamp.date]
        if not named and not self._first_stamp(0):
            raise FileError(self._path, "there is no `time` or `time_s` column; name it", None, ("time_column", "NAME"))
        return (dated or named or [0])[0]

    def _first_stamp(self, position: int) -> Any:
        return parse_stamp(split_range(str(self._cells.columns[position][0]))[0])

    def _with_time_of_day(self, dates: list[str]) -> list[str]:
        """Join a column of bare dates with the column that holds the time of day."""
        if ":" not in dates[0] or {text[-8:] for text in dates} == {"00:00:00"}:
            for position, header in enumerate(self._cells.headers):
                stamp = self._first_stamp(position)
                if is_time_header(header) and stamp and stamp.date is None:
                    pairs = zip(dates, self._take(position), strict=True)
                    return [f"{day.removesuffix(' 00:00:00')} {time or '?'}" for day, time in pairs]
        return dates

    def _calendar_texts(self) -> list[str]:
        """Year, Month and Day columns, with Hour and Minute or with a Period that counts from 1 each day."""

        def whole(word: str) -> Any:
            if word not in self._words:
                return np.zeros(len(self._cells.rows), int)
            self._used.add(self._words.index(word))
            return self._complete(self._words.index(word)).astype(int)

        days = [f"{y:04}-{m}-{d}" for y, m, d in zip(whole("year"), whole("month"), whole("day"), strict=True)]
        seconds = 3600 * whole("hour") + 60 * whole("minute") + whole("second")
        if "period" in self._words:
            periods = whole("period")
            per_day = max(Counter(days).values())
            if periods.min() < 1 or periods.max() != per_day or 86400 % per_day:
                raise FileError(self._path, "the length of a Period is unknown without one whole day, counted from 1")
            seconds = (periods - 1) * (86400 // per_day)
        return [
            f"{day} {s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for day, s in zip(days, seconds.tolist(), strict=True)
        ]

    def _take(self, position: int) -> list[str]:
        self._used.add(position)
        cells: Sequence[Any] = self._cells.columns[position]
        return [str(cell) for cell in cells]

    def _complete(self, position: int) -> Any:
        header = self._cells.headers[position]
        values = self.numbers.read(self._cells.columns[position], header)
        for missing in np.flatnonzero(np.isnan(values)).tolist():
            raise FileError(self._path, f"'{header}' is missing; fill it in", self._cells.rows[missing])
        return values
