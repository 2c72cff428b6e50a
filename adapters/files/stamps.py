"""One written date or time to its numbers."""

import re
from typing import NamedTuple

_MONTHS = ("jan", "feb", "m[aä]r", "apr", "ma[yi]", "jun", "jul", "aug", "sep", "o[ck]t", "nov", "de[cz]")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_ZONE_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?: (?P<iso_year>\d{{4}})[-/.](?P<iso_month>\d\d?)[-/.](?P<iso_day>\d\d?)
      | (?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{{4}}|\d\d)
      | (?:(?P<day_before>\d\d?)\.?[-\s]?)?(?P<month>{_MONTH})(?(day_before)|\s(?P<day_after>\d\d?),?)
        [-\s](?P<named_year>\d{{4}}|\d\d)
    )?
    (?:(?:^|t|,?\s+)
       (?P<hour>\d{{1,3}}):(?P<minute>[0-5]\d)(?::(?P<sec>[0-5]\d)(?:[.,](?P<fraction>\d{{1,9}}))?)?
       (?:\s*(?P<half>[ap])\.?m\.?)?
       \s*\(?(?P<zone>{"|".join(_ZONE_OFFSETS_H)})?(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?\)?
    )?""",
    re.VERBOSE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[t_ ](\d\d)(\d\d)(\d\d)?")
_DOTTED_TIME = re.compile(r"(?<=\.\d{4} )\d\d?\.\d\d(\.\d\d)?$")  # as in Finland
_RANGE = re.compile(r"\s+(?:-|\u2013|to|bis)\s+|\u2013")


class Stamp(NamedTuple):
    #: Year, month, day; where `order_open` is set, year and the two numbers as written.
    date: tuple[int, int, int] | None
    order_open: bool
    time_ns: int  #: since midnight; 24:00 is a whole day
    offset_s: int | None


def split_range(text: str) -> list[str]:
    return _RANGE.split(text, maxsplit=1)


def looks_like_stamp(text: str) -> bool:
    return parse_stamp(split_range(text)[0]) is not None


def parse_stamp(text: str) -> Stamp | None:
    text = _DOTTED_TIME.sub(lambda found: found[0].replace(".", ":"), text.strip().lower())
    found = _STAMP.fullmatch(text) or _STAMP.fullmatch(
        _COMPACT.sub(lambda m: f"{m[1]}-{m[2]}-{m[3]} {m[4]}:{m[5]}:{m[6] or '00'}", text)
    )
    if not found:
        return None
    date = _date(found)
    hour = int(found["hour"] or 0)
    if (date is None and not found["hour"]) or (found["half"] and hour > 12):
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + int(found["sec"] or 0)
    if date and seconds > 86400:
        return None
    offset_s = 3600 * _ZONE_OFFSETS_H[found["zone"]] if found["zone"] else None
    if found["sign"]:
        offset_s = int(found["sign"] + "1") * (3600 * int(found["zone_h"]) + 60 * int(found["zone_min"] or 0))
    time_ns = seconds * 10**9 + int((found["fraction"] or "").ljust(9, "0"))
    return Stamp(date, found["mark"] in ("/", "-"), time_ns, offset_s)


def _date(found: re.Match[str]) -> tuple[int, int, int] | None:
    if found["iso_year"]:
        return int(found["iso_year"]), int(found["iso_month"]), int(found["iso_day"])
    year = int(found["year"] or found["named_year"] or -1)
    if year < 0 or (found["mark"] == "-" and year < 100):  # 26-01-15 could start with its year
        return None
    if year < 100:
        year += 2000 if year < 69 else 1900
    if found["month"]:
        month = next(number for number, name in enumerate(_MONTHS, 1) if re.match(name, found["month"]))
        return year, month, int(found["day_before"] or found["day_after"])
    first, second = int(found["first"]), int(found["second"])
    return (year, second, first) if found["mark"] == "." else (year, first, second)
