"""A column of times to an axis: date order, time zone, clock changes and epoch numbers."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from adapters.files.headers import TIME_UNITS_S
from adapters.files.hints import FileError, Hints
from adapters.files.stamps import Stamp, parse_stamp

Origin = Literal["epoch", "start", "midnight"]
Nanoseconds = NDArray[np.int64]

DAY_NS = 86400 * 10**9
#: Stands for a local time that the spring clock change skips.
SKIPPED = np.iinfo(np.int64).min
_EPOCH = datetime(1970, 1, 1)
#: Unix times from 1990 to 2100, in seconds. No count from the start of a run comes near them.
_UNIX_RANGE_S = (6.3e8, 4.1e9)
_SPREADSHEET_DAYS = (32_000, 74_000)
_ZONE_WORDS = {
    "utc": "UTC",
    "gmt": "UTC",
    "cet": "CET",
    "cest": "CET",
    "cet/cest": "CET",
    "eet": "EET",
    "wet": "WET",
}


class Axis(NamedTuple):
    origin: Origin
    times_ns: Nanoseconds
    wall_ns: Nanoseconds  #: as written, before any time zone
    zone: tzinfo = UTC


def parse_zone(name: str) -> tzinfo:
    """An IANA name like Europe/Berlin, or an offset like +01:00. Raises ValueError."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?\d):?([0-5]\d)?", name):
        return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo(_ZONE_WORDS.get(name.lower(), name))
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone; write it like Europe/Berlin, UTC or +01:00") from None


def zone_in_header(header: str) -> tzinfo | None:
    for name in (*re.findall(r"[\[(]([^\])]+)[\])]", header), *re.findall(r"(?i)(?<![a-z])utc$", header)):
        try:
            return parse_zone(name.strip())
        except ValueError:
            continue
    return None


def from_numbers(path: Path, values: NDArray[np.float64], unit: str | None, row: int, zone: tzinfo) -> Axis:
    """Unix times show their unit by their size; other numbers need it stated."""
    for each in [unit] if unit else ["s", "ms", "us", "ns"]:
        if _UNIX_RANGE_S[0] < values[0] * TIME_UNITS_S[each] < _UNIX_RANGE_S[1]:
            times_ns = _whole_ns(path, values, each, resolution_ns=1000)
            return Axis("epoch", times_ns, times_ns, zone)
    if unit is None and _SPREADSHEET_DAYS[0] < values[0] < _SPREADSHEET_DAYS[1]:
        problem = f"the time {values[0]:.15g} may be a spreadsheet's day number; format it as a date, or name its unit"
        raise FileError(path, problem, row, ("time_unit", "s"))
    if unit is None:
        problem = (
            f"the time {values[0]:.15g} is a bare number, not a date; "
            "for seconds from the start call the column time_s, or name its unit"
        )
        raise FileError(path, problem, row, ("time_unit", "s"))
    times_ns = _whole_ns(path, values, unit, resolution_ns=1)
    return Axis("start", times_ns, times_ns, zone)


def _whole_ns(path: Path, values: NDArray[np.float64], unit: str, resolution_ns: int) -> Nanoseconds:
    if np.abs(values).max() * TIME_UNITS_S[unit] > _UNIX_RANGE_S[1]:
        raise FileError(path, f"the time {np.abs(values).max():g} {unit} is out of range; correct it")
    return np.round(values * (TIME_UNITS_S[unit] * 1e9 / resolution_ns)).astype(np.int64) * resolution_ns


class StampReader:
    def __init__(self, path: Path, rows: Sequence[int], hints: Hints, zone: tzinfo) -> None:
        self._path, self._rows, self._zone = path, rows, zone
        self._day_first = None if hints.dates is None else hints.dates == "day-first"

    def axis(self, texts: Sequence[str]) -> Axis:
        stamps = self._parse(texts)
        wall_ns = self._wall_ns(stamps, texts)
        if stamps[0].date is None:
            return Axis("midnight", wall_ns, wall_ns, self._zone)
        forward = slice(None, None, -1 if wall_ns[0] > wall_ns[-1] else 1)
        times_ns = np.array(self._to_utc(stamps[forward], wall_ns[forward].tolist()), np.int64)[forward]
        first_offset_s = stamps[0].offset_s
        zone = self._zone if first_offset_s is None else timezone(timedelta(seconds=first_offset_s))
        return Axis("epoch", times_ns, wall_ns, zone)

    def lengths_ns(self, end_texts: Sequence[str], starts: Axis) -> Nanoseconds:
        """By the clock on the wall, so a length across a clock change can be wrong or negative."""
        stamps = self._parse(end_texts)
        lengths_ns = self._wall_ns(stamps, end_texts) - starts.wall_ns
        return lengths_ns if stamps[0].date else lengths_ns % DAY_NS

    def _parse(self, texts: Sequence[str]) -> list[Stamp]:
        stamps: list[Stamp] = []
        for row, text in zip(self._rows, texts, strict=True):
            stamp = parse_stamp(text)
            if stamp is None:
                found = f"'{text:.40}' is not a time" if text else "the time is missing"
                raise FileError(self._path, f"{found}; write it like 2026-01-15T14:30:00+01:00", row)
            if stamps and (stamp.date is None) != (stamps[0].date is None):
                raise FileError(self._path, f"'{text}' and '{texts[0]}' must both have a date, or neither", row)
            stamps.append(stamp)
        return stamps

    def _wall_ns(self, stamps: list[Stamp], texts: Sequence[str]) -> Nanoseconds:
        self._settle_order(stamps, texts)
        wall_ns = []
        for row, stamp, text in zip(self._rows, stamps, texts, strict=True):
            year, month, day = stamp.date or (1970, 1, 1)
            if stamp.order_open and self._day_first:
                month, day = day, month
            try:
                if not 1900 < year < 2200:
                    raise ValueError("the year is out of range")
                wall_ns.append((date(year, month, day) - _EPOCH.date()).days * DAY_NS + stamp.time_ns)
            except ValueError as error:
                raise FileError(self._path, f"'{text}' is not a date ({error}); correct it", row) from error
        return np.array(wall_ns, np.int64)

    def _settle_order(self, stamps: list[Stamp], texts: Sequence[str]) -> None:
        """A number above 12 shows which one is the day. Without one, the user has to say."""
        if self._day_first is not None:
            return
        unclear = [(at, s.date) for at, s in enumerate(stamps) if s.date and s.order_open and s.date[1] != s.date[2]]
        for _, (_, first, second) in unclear:
            if max(first, second) > 12:
                self._day_first = first > 12
                return
        for position, _ in unclear:
            problem = f"'{texts[position]}' can be day-first or month-first; say which"
            raise FileError(self._path, problem, self._rows[position], ("dates", "day-first|month-first"))

    def _to_utc(self, stamps: list[Stamp], wall_ns: list[int]) -> list[int]:
        """An hour that comes twice is summer time until the clock has jumped back."""
        times_ns: list[int] = []
        for stamp, wall in zip(stamps, wall_ns, strict=True):
            if stamp.offset_s is not None:
                times_ns.append(wall - stamp.offset_s * 10**9)
                continue
            local = _EPOCH + timedelta(seconds=wall // 10**9)
            early, late = (
                wall - int((self._zone.utcoffset(local.replace(fold=fold)) or timedelta()).total_seconds()) * 10**9
                for fold in (0, 1)
            )
            if early > late:
                times_ns.append(SKIPPED)
            else:
                times_ns.append(late if times_ns and early <= times_ns[-1] else early)
        return times_ns
