"""A schedule file's columns, matched to the units and grid elements that they set."""

import itertools
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from adapters.files import FileError, Table
from adapters.files.headers import units_of
from cosim.errors import InputError, closest, suggest
from cosim.outputs import inert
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

    target: str
    phase: str | None = None
    unit: str | None = None
    injection: Injection | None = None
    p_kw: Array | None = None
    q_kvar: Array | None = None
    headers: dict[str, str] = field(default_factory=dict)  #: of `p_kw` and `q_kvar` in the file

    @property
    def label(self) -> str:
        return f"{self.target} phase {self.phase}" if self.phase else self.target

    def column(self, quantity: str) -> tuple[str, float]:
        """The plain header for `p_kw` or `q_kvar` with its size in kW: MW or Mvar where the file had those."""
        kind, unit = quantity.split("_")
        mega = self.headers.get(quantity, "").lower().endswith(f"_m{unit[1:]}")
        name = "_".join(filter(None, (kind, self.phase, f"m{unit[1:]}" if mega else unit)))
        return f"{self.target}.{name}", 1e3 if mega else 1.0


@dataclass
class Schedule:
    path: Path
    start: datetime
    times_s: Array  #: of each row, from `start`
    lengths_s: Array
    entries: list[Entry]
    zone: tzinfo | None  #: None if the times count from the start, and no scenario says when that is
    notes: list[str] = field(default_factory=list)
    times_of_day: bool = False  #: whether the file has them, without dates

    def moment(self, time_s: float) -> datetime:
        return (self.start + timedelta(seconds=float(time_s))).astimezone(self.zone or UTC)

    def frame(self) -> pd.DataFrame:
        columns = {}
        for entry, quantity in itertools.product(self.entries, ("p_kw", "q_kvar")):
            if (values := getattr(entry, quantity)) is not None:
                header, size_kw = entry.column(quantity)
                columns[header] = values / size_kw
        if self.zone is None:
            return pd.DataFrame(columns, pd.Index(self.times_s, name="time_s"))
        times = pd.Timestamp(self.start) + pd.to_timedelta(np.round(self.times_s * 1e6), "us")
        return pd.DataFrame(columns, times.tz_convert(self.zone).rename("time"))

    def save(self, path: Path) -> None:
        frame = self.frame()
        if self.zone is not None:
            frame.index = frame.index.map(pd.Timestamp.isoformat)
        frame.rename(columns=inert).to_csv(path, float_format="%.15g", lineterminator="\n", encoding="utf-8")


def to_schedule(
    table: Table, grid: Grid, units: Collection[str], start: datetime | None, spell: Callable[[FileError], str] = str
) -> Schedule:
    """Without a `start`, a schedule starts with its first timestamp. Raises InputError with every wrong column."""
    zone = table.zone if table.origin == "epoch" else start.tzinfo if start else None
    start = datetime.fromisoformat((start or table.first_time or DEFAULT_START).isoformat())  # a fixed offset
    entries: dict[object, Entry] = {}
    mistakes, notes = [], list(table.notes)
    for header in table.headers:
        try:
            _add_column(table, header, grid, units, entries)
        except FileError as error:
            mistakes.append(spell(error))
    if len(table.holes) and not mistakes:
        if table.stated_lengths_ns is not None or any(str(table.unit_of(h)).endswith("h") for h in table.headers):
            mistakes.append(spell(table.hole_error(table.holes[0])))
        rows = ", ".join(str(row) for row in table.rows[table.holes[:5]])
        notes.append(f"{table.path.name}: rows seem to be missing after row {rows}; a row holds until the next one")
    if mistakes:
        unlisted = len(mistakes) - _MOST_MISTAKES
        raise InputError(*mistakes[:_MOST_MISTAKES], *[f"and {unlisted} more"] * (unlisted > 0))
    gains = {entry.label: abs(entry.injection.gain) for entry in entries.values() if entry.injection}
    for labels, remark in (
        ([label for label, gain in gains.items() if gain == 0], "out of service or at `scaling` 0, so without effect"),
        (
            [label for label, gain in gains.items() if gain not in (0, 1)],
            "multiplied by its `scaling`, as in pandapower",
        ),
    ):
        if labels:
            notes.append(f"{', '.join(labels[:3])}{', ...' * (len(labels) > 3)}: {remark}")
    times_s, of_day = table.seconds_from(start), table.origin == "midnight"
    return Schedule(table.path, start, times_s, table.lengths_s, list(entries.values()), zone, notes, of_day)


def _add_column(table: Table, header: str, grid: Grid, units: Collection[str], entries: dict[object, Entry]) -> None:
    def wrong(problem: str) -> FileError:
        return FileError(table.path, f"column '{header}': {problem}", table.header_row)

    parts, unit = _QUANTITY.fullmatch(units_of(header.removeprefix("'"))[0]), table.unit_of(header)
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
    for position in np.flatnonzero(np.isnan(values)).tolist():
        raise table.gap_error(header, position)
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
        return Entry(f"bus.{bus}", phase, injection=grid.at_bus(bus, phase))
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
