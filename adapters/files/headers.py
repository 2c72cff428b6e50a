"""What a column's header says: its name, its unit, and whether it holds time."""

import re

TIME_UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_TIME_UNIT_WORDS = {"sec": "s", "secs": "s", "seconds": "s", "minutes": "min", "hours": "h", "µs": "us"}
#: Each unit with its size in kW or kvar, or in kWh or kvarh where it ends in `h`.
POWER_UNITS = {
    f"{prefix}{base}{per_hour}": factor
    for prefix, factor in (("", 1e-3), ("k", 1.0), ("m", 1e3), ("g", 1e6))
    for base in ("w", "var")
    for per_hour in ("", "h")
}
_UNIT = "|".join(sorted([*POWER_UNITS, *TIME_UNITS_S, *_TIME_UNIT_WORDS], key=len, reverse=True))
_BRACKETED_UNIT = re.compile(rf"\s*(?:[\[(]\s*(?:in )?({_UNIT})\s*[\])]|(?: in | ?/ ?)({_UNIT})$)", re.IGNORECASE)
_SUFFIX_UNIT = re.compile(rf"(?<!per)[_ -]({_UNIT})$", re.IGNORECASE)

_TIME_WORDS = (
    "time|t|timestamp|time stamp|datetime|date time|date/time|date|datum|zeit|uhrzeit|zeitstempel|zeitpunkt|"
    "mtu|epoch|unix time|year|utc"
)
_START = re.compile(rf"(({_TIME_WORDS})( (utc|local|from|von|start|begin))?|(start|begin|from|von)( ({_TIME_WORDS}))?)")
_END = re.compile(rf"(({_TIME_WORDS}) (to|bis|end)|(end|to|bis)( ({_TIME_WORDS}))?)")


def plain(header: str) -> str:
    """The form in which headers are compared."""
    return " ".join(header.casefold().split())


def bracketed_unit(header: str) -> tuple[str, str | None]:
    """The header without a unit like `[MW]`, and that unit in lower case."""
    found = _BRACKETED_UNIT.search(header)
    if not found:
        return header, None
    unit = (found[1] or found[2]).lower()
    return _BRACKETED_UNIT.sub("", header, count=1).strip(), _TIME_UNIT_WORDS.get(unit, unit)


def suffix_unit(header: str) -> tuple[str, str | None]:
    """The header without an ending like `_kw`, and that unit in lower case."""
    found = _SUFFIX_UNIT.search(header)
    if not found:
        return header, None
    return header[: found.start()], _TIME_UNIT_WORDS.get(found[1].lower(), found[1].lower())


def units_of(header: str) -> tuple[str, set[str]]:
    """The bare name and every unit stated; two different ones contradict each other."""
    name, bracketed = bracketed_unit(header)
    name, suffix = suffix_unit(name)
    return name, {unit for unit in (bracketed, suffix) if unit}


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(_UNIT, cell.strip("[]()"), re.IGNORECASE))


def time_word(header: str) -> str:
    name = re.sub(r"\s*[\[(].*[\])]", "", units_of(header)[0])
    return plain(re.sub("[_-]", " ", name))


def is_time_header(header: str) -> bool:
    return bool(_START.fullmatch(time_word(header)))


def is_end_header(header: str) -> bool:
    return bool(_END.fullmatch(time_word(header)))
