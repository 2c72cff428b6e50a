"""A file's rows in time order, with columns that are turned into numbers when asked for."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adapters.files.headers import POWER_UNITS, bracketed_unit, plain, units_of
from adapters.files.hints import FileError
from adapters.files.times import Nanoseconds, Origin

Floats = NDArray[np.float64]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass
class Table:
    path: Path
    origin: Origin  #: what `times_ns` counts from: 1970, the start of the run, or the midnight before it
    times_ns: Nanoseconds
    rows: NDArray[np.int64]  #: each row's number in the file
    headers: list[str]
    values: Callable[[str], Floats]  #: a column as written, NaN in its gaps
    zone: tzinfo = UTC
    stated_lengths_ns: Nanoseconds | None = None
    header_row: int | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for position in np.flatnonzero(np.diff(self.times_ns) <= 0):
            before, jump_ns = self.rows[position], self.times_ns[position] - self.times_ns[position + 1]
            problem = f"its time {'is before' if jump_ns else 'repeats'} that of row {before}; "
            problem += "sort the rows" if jump_ns else "remove one of them"
            option = ("timezone", "Europe/Berlin") if self.origin == "epoch" and jump_ns <= 3600e9 else None
            problem += ", or if the clocks went back here name the zone" if option else ""
            raise FileError(self.path, problem, int(self.rows[position + 1]), option)

    @property
    def first_time(self) -> datetime | None:
        if self.origin != "epoch":
            return None
        return (_EPOCH + timedelta(microseconds=int(self.times_ns[0]) // 1000)).astimezone(self.zone)

    def seconds_from(self, start: datetime) -> Floats:
        """Each row's time in a run that begins at `start`."""
        zero = {
            "epoch": _EPOCH,
            "start": start,
            "midnight": start.replace(hour=0, minute=0, second=0, microsecond=0),
        }
        return (self.times_ns - (start - zero[self.origin]) // timedelta(microseconds=1) * 1000) / 1e9

    @property
    def lengths_s(self) -> Floats:
        """A row holds until the next; the last for its stated length, or as long as the one before. Alone, for ever."""
        steps_s = np.diff(self.times_ns) / 1e9
        if self.stated_lengths_ns is not None and self.stated_lengths_ns[-1] > 0:
            return np.append(steps_s, self.stated_lengths_ns[-1] / 1e9)
        return np.append(steps_s, steps_s[-1] if len(steps_s) else np.inf)

    @property
    def holes(self) -> NDArray[np.intp]:
        """The rows after which rows are missing: by their stated end, or in an otherwise regular spacing."""
        steps_ns = np.diff(self.times_ns)
        if self.stated_lengths_ns is not None:
            stated_ns = self.stated_lengths_ns[:-1]
            return np.flatnonzero((stated_ns > 0) & (steps_ns >= 1.5 * stated_ns))  # an end may read 00:14:59
        if len(steps_ns) < 10 or (steps_ns % steps_ns.min()).any() or np.mean(steps_ns == steps_ns.min()) < 0.9:
            return np.empty(0, np.intp)
        return np.flatnonzero(steps_ns > steps_ns.min())

    def gap_error(self, header: str, position: int, option: tuple[str, str] | None = None) -> FileError:
        formula = " (a formula needs saving in a spreadsheet program first)" * (self.path.suffix.lower() == ".xlsx")
        problem = f"'{header}' has no value{formula}; fill it in" + (", or bridge it" if option else "")
        return FileError(self.path, problem, int(self.rows[position]), option)

    def hole_error(self, position: int, option: tuple[str, str] | None = None) -> FileError:
        problem = f"rows are missing between this one and row {self.rows[position + 1]}; add them"
        return FileError(self.path, problem + (", or bridge them" if option else ""), int(self.rows[position]), option)

    def find(self, name: str | None) -> str:
        """The header that `name` means, whatever its letter case and with or without its unit."""
        if name is None and len(self.headers) == 1:
            return self.headers[0]
        listed = ", ".join(f"'{header}'" for header in self.headers[:12]) + (", ..." * (len(self.headers) > 12))
        if name is None:
            raise FileError(self.path, f"it has the columns {listed}; choose one", None, ("column", self.headers[0]))
        forms: tuple[Callable[[str], str], ...] = (
            str,
            plain,
            lambda header: plain(bracketed_unit(header)[0]).replace(" ", "_").replace("-", "_"),
            lambda header: plain(units_of(header)[0]),
            lambda header: plain(re.sub(r"\s*\[.*\]$", "", header)),
        )
        for form in forms:
            matching = [header for header in self.headers if form(header) == form(name)]
            if len(matching) == 1:
                return matching[0]
        close = [header for header in self.headers if plain(name) in plain(header)]
        close = close or difflib.get_close_matches(name, self.headers, n=1)
        hint = f"did you mean '{close[0]}'?" if close else f"it has {listed}"
        raise FileError(self.path, f"there is no column '{name}'; {hint}", self.header_row)

    def unit_of(self, header: str) -> str | None:
        """The unit of power or energy that the header states, in lower case."""
        units = sorted(units_of(header)[1] & set(POWER_UNITS))
        if len(units) > 1:
            problem = f"'{header}' names two units, {' and '.join(units)}; keep the right one"
            raise FileError(self.path, problem, self.header_row)
        return units[0] if units else None

    def in_kilo(self, header: str, unit: str | None) -> Floats:
        """In kW or kvar. Energy for each interval becomes the interval's mean power."""
        values = self.values(header) * POWER_UNITS[unit or "kw"]
        if not (unit or "").endswith("h"):
            return values
        lengths_s = self.lengths_s
        if np.isinf(lengths_s[0]):
            raise FileError(self.path, f"'{header}' is an energy, and one row does not show its interval; give a power")
        if self.stated_lengths_ns is not None:
            lengths_s[self.holes] = self.stated_lengths_ns[self.holes] / 1e9
        else:
            lengths_s[self.holes] = lengths_s.min()
        return values * 3600 / lengths_s
