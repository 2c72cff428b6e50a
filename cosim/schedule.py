"""A schedule file's columns, matched to the units and grid elements that they set."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from adapters.files import FileError, Table
from adapters.files.headers import units_of
from cosim.errors import InputError, closest, suggest
from cosim.scenario.grid import no_such_bus
from grid_models.engines import Array
from grid_models.errors import GridError
from grid_models.grid import FEED_IN_SIGN, Grid, Injection

DEFAULT_START = datetime(2026, 1, 1, tzinfo=UTC)
_QUANTITY = re.compile(r"(?P<target>.+?)\s*\.\s*(?P<kind>[pq])(?:_(?P<phase>[abc]))?", re.IGNORECASE)
_MOST_MISTAKES = 20


@dataclass
class Entry:
    """What a schedule says about one unit (at bench size) or one place in the grid (in its own sign)."""

    label: str
    unit: str | None = None
    injection: Injection | None = None
    p_kw: Array | None = None
    q_kvar: Array | None = None
    headers: dict[str, str] = field(default_factory=dict)  #: of `p_kw` and `q_kvar` in the file


@dataclass
class Schedule:
    path: Path
    start: datetime
    times_s: Array  #: of each row, from `start`
    lengths_s: Array
    entries: list[Entry]
    dated: bool  #: whether the file has timestamps
    notes: list[str]


def to_schedule(table: Table, grid: Grid, units: Collection[str], start: datetime | None) -> Schedule:
    """Without a `start`, a schedule starts with its first timestamp. Raises InputError with every wrong column."""
    start = start or table.first_time or DEFAULT_START
    start = datetime.fromisoformat(start.isoformat())  # a fixed offset
    entries: dict[object, Entry] = {}
    mistakes, notes = [], list(table.notes)
    for header in table.headers:
        try:
            _add_column(table, header, grid, units, entries)
        except FileError as error:
            mistakes.append(error)
    if len(table.holes) and table.stated_lengths_ns is not None:
        mistakes.append(table.hole_error(table.holes[0]))
    elif len(table.holes):
        rows = ", ".join(str(row) for row in table.rows[table.holes[:5]])
        notes.append(
            f"{table.path.name}: rows seem to be missing after row {rows}; a row holds until the next one"
        )
    if mistakes:
        more = [f"and {len(mistakes) - _MOST_MISTAKES} more"] * (len(mistakes) > _MOST_MISTAKES)
        raise ScheduleError(mistakes[:_MOST_MISTAKES], more)
    for gain, problem in (
        (0, "out of service or scaled by 0, and has no effect"),
        (None, "multiplied by its `scaling`"),
    ):
        found = [e.label for e in entries.values() if e.injection and _has_gain(e.injection, gain)]
        if found:
            notes.append(f"{', '.join(found[:3])}{', ...' * (len(found) > 3)}: in the grid this is {problem}")
    times_s = table.seconds_from(start)
    return Schedule(
        table.path, start, times_s, table.lengths_s, list(entries.values()), table.origin == "epoch", notes
    )


class ScheduleError(InputError):
    def __init__(self, errors: list[FileError], more: list[str]) -> None:
        self.errors, self.more = errors, more
        super().__init__(*map(str, errors), *more)


def _has_gain(injection: Injection, gain: int | None) -> bool:
    return abs(injection.gain) not in (0, 1) if gain is None else injection.gain == gain


def _add_column(
    table: Table, header: str, grid: Grid, units: Collection[str], entries: dict[object, Entry]
) -> None:
    def wrong(problem: str) -> FileError:
        return FileError(table.path, f"column '{header}': {problem}", table.header_row)

    parts, unit = _QUANTITY.fullmatch(units_of(header)[0]), table.unit_of(header)
    if not parts or not unit or ("var" in unit) != (parts["kind"].lower() == "q"):
        target = parts["target"] if parts else header.rpartition(".")[0] or header
        raise wrong(
            f"a column sets p_kw, p_mw, q_kvar or q_mvar of something, like '{target}.p_kw'; rename or remove it"
        )
    try:
        entry = _entry(parts["target"], (parts["phase"] or "").lower() or None, grid, units)
    except GridError as error:
        raise wrong(str(error)) from error
    entry = entries.setdefault(entry.unit or entry.injection, entry)
    quantity = "q_kvar" if "var" in unit else "p_kw"
    if quantity in entry.headers:
        raise wrong(f"'{entry.headers[quantity]}' sets the same; remove one of the two")
    is_gen = entry.injection is not None and entry.injection.table == "gen"
    if is_gen and entry.injection and (quantity == "q_kvar" or grid.net.gen.slack[entry.injection.index]):
        raise wrong("the power flow decides a gen's reactive power, and all of a slack's; remove the column")
    values = table.in_kilo(header, unit)
    for position in np.flatnonzero(np.isnan(values)):
        raise FileError(table.path, f"'{header}' has no value; fill it in", int(table.rows[position]))
    entry.headers[quantity] = header
    setattr(entry, quantity, values)


def _entry(target: str, phase: str | None, grid: Grid, units: Collection[str]) -> Entry:
    """A unit comes before a grid element of the same name."""
    table, _, rest = target.partition(".")
    table = table.lower()
    if table == "bus" and rest and target not in grid.element_names:
        bus = _spelling(rest, grid.bus_positions)
        if bus is None:
            raise GridError(no_such_bus(grid, rest))
        return Entry(f"bus.{bus}" + (f" phase {phase}" if phase else ""), injection=grid.at_bus(bus, phase))
    if phase:
        raise GridError("only a bus takes power on a chosen phase, like 'bus.34.p_a_kw'")
    name = _spelling(target, [*units, *grid.element_names])
    if name in units:
        return Entry(str(name), unit=name)
    if name is not None:
        (table, index), *others = grid.element_names[name]
        if others:
            raise GridError(
                f"{len(others) + 1} elements have this name; use table and index, like '{table}.{index}.p_kw'"
            )
        return Entry(name, injection=grid.element(table, index))
    if table in FEED_IN_SIGN and rest.isdigit():
        return Entry(f"{table}.{rest}", injection=grid.element(table, int(rest)))
    names = [*units, *grid.element_names]
    forms = "name a unit of a scenario, an element like 'load.3', or a bus like 'bus.9'"
    raise GridError(f"there is no '{target}'; {suggest(target, names) if closest(target, names) else forms}")


def _spelling(name: str, known: Collection[str]) -> str | None:
    """`name` as it is known, if only its letter case differs."""
    matching = [name] if name in known else [each for each in known if each.casefold() == name.casefold()]
    return matching[0] if len(set(matching)) == 1 else None
