"""The data files of a scenario, and its series as profiles over the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo

import numpy as np

from adapters.files import FileError, Hints, Table, read_table
from cosim.scenario.document import Document, KeyPath
from cosim.scenario.file_settings import FileSettings, HintSettings, SeriesSettings
from grid_models.profile import TIME_TOLERANCE_S, Profile


class DataFiles:
    """Reads each file once, and turns its problems into mistakes at the key that names it."""

    def __init__(self, document: Document, zone: tzinfo) -> None:
        self._document, self._zone = document, zone
        self._tables: dict[tuple[str, Hints], Table] = {}

    def read(self, path: KeyPath, settings: FileSettings) -> Table | None:
        return None if settings.file is None else self.read_named((*path, "file"), settings.file, settings)

    def read_named(self, path: KeyPath, name: str, settings: HintSettings) -> Table | None:
        """`path` is that of the key which names the file."""
        if any(self._document.is_faulty(*path[:-1], key) for key in (path[-1], *HintSettings.model_fields)):
            return None
        file, hints = self._document.file_at(path, name), settings.hints(self._zone)
        with self.mistakes_at(path[:-1], path[-1]):
            if (str(file), hints) not in self._tables:
                table = self._tables[str(file), hints] = read_table(file, hints)
                for note in table.notes:
                    self._document.note(path, note)
            return self._tables[str(file), hints]
        return None

    @contextmanager
    def mistakes_at(self, path: KeyPath, key: str | int = "file") -> Iterator[None]:
        try:
            yield
        except FileError as error:
            self._document.add((*path, key), str(error))


def require_cover(table: Table, start: datetime, duration_s: float) -> None:
    """The file must hold a value for every moment of the run."""
    times_s = table.seconds_from(start)

    def moment(seconds: float) -> str:
        if table.origin == "start":
            return f"{seconds:g} s"
        return (start + timedelta(seconds=seconds)).isoformat(timespec="seconds" if seconds % 1 == 0 else "auto")

    end_s = times_s[-1] + table.lengths_s[-1]
    if times_s[0] > TIME_TOLERANCE_S:
        fix = "add earlier rows, or let a series begin with its first row with `start: first`"
        problem = f"it begins at {moment(times_s[0])}, after the run does at {moment(0)}; {fix}"
        raise FileError(table.path, problem, int(table.rows[0]))
    if end_s < duration_s - TIME_TOLERANCE_S:
        fix = "move the scenario's or the series' `start`" if end_s <= 0 else "add rows or shorten the duration"
        problem = f"it ends at {moment(end_s)}, before the run does at {moment(duration_s)}; {fix}"
        raise FileError(table.path, problem, int(table.rows[-1]))


def aligned(table: Table, own_start: datetime | str | None, start: datetime) -> tuple[Table, datetime]:
    """The table, and the time in it that stands for the start of the run."""
    if isinstance(own_start, datetime):
        if table.origin == "start":
            raise FileError(table.path, "it has no dates; remove its `start`, or write `start: first`")
        return table, own_start if own_start.tzinfo else own_start.replace(tzinfo=table.zone)
    return replace(table, origin="start", times_ns=table.times_ns - table.times_ns[0]) if own_start else table, start


def to_profile(table: Table, settings: SeriesSettings, start: datetime, duration_s: float, ahead_s: float) -> Profile:
    """Gaps matter only within the run. The profile reaches `ahead_s` further, for the scheduler's horizon."""
    header = table.find(settings.column)
    values = settings.scale * table.in_kilo(header, settings.unit.lower() if settings.unit else table.unit_of(header))
    table, start = aligned(table, settings.start, start)
    require_cover(table, start, duration_s)
    times_s = table.seconds_from(start)
    linear = settings.interpolation == "linear"
    first = int(np.searchsorted(times_s, TIME_TOLERANCE_S, side="right")) - 1
    inside = max(int(np.searchsorted(times_s, duration_s - TIME_TOLERANCE_S)), first + 1)
    known = np.flatnonzero(~np.isnan(values))
    if settings.gaps == "error":
        for position in first + np.flatnonzero(np.isnan(values[first : inside + linear])):
            raise table.gap_error(header, int(position), ("gaps", "bridge"))
        for position in table.holes[(table.holes >= first) & (table.holes < inside)]:
            if times_s[position] + table.lengths_s.min() < duration_s:
                raise table.hole_error(position, ("gaps", "bridge"))
    if not len(known) or known[0] > first:
        raise FileError(table.path, f"'{header}' has no value when the run starts; fill it in", int(table.rows[first]))
    ahead = int(np.searchsorted(times_s, duration_s + ahead_s))
    kept = known[np.searchsorted(known, first, side="right") - 1 : np.searchsorted(known, ahead) + 1]
    return Profile(tuple(times_s[kept].tolist()), tuple(values[kept].tolist()), linear)
