"""A grid and a schedule, opened and ready to be solved."""

import copy
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower.auxiliary import pandapowerNet

import scenarios
from adapters.files import FileError, read_table, table_from_frame
from cosim.errors import InputError, Mistake
from cosim.grid_inputs import GridInputs
from cosim.scenario.document import Document
from cosim.scenario.file_settings import FileSettings
from cosim.scenario.grid import ScenarioGrid, configure_grid, resolve_grid
from cosim.scenario.loading import load_scenario
from cosim.scenario.resolved import Scenario
from cosim.scenario.structure import validate_structure
from cosim.schedule import DEFAULT_START, Entry, Schedule, to_schedule
from grid_models.engines import Array, Flow
from grid_models.errors import GridError
from grid_models.files import check_net
from grid_models.gauges import gauges_for
from grid_models.grid import Grid
from grid_models.profile import TIME_TOLERANCE_S, Profile
from grid_models.units.checks import Breach, breaches
from grid_models.units.spec import UnitSpec

Steps = NDArray[np.intp]

MAX_POWER_FLOWS = 5_000_000
#: Voltages in one chunk of results. This bounds the memory, whatever the schedule's length.
_CHUNK_VALUES = 500_000
#: A single row says nothing about its length.
_LONE_ROW_S = 3600.0


class Study:
    """A step here is one power flow: a row of the schedule, or a minute of it where households change by the minute."""

    def __init__(self, grid: ScenarioGrid, scenario: Scenario | None, schedule: Schedule, engine: str) -> None:
        self.grid, self.limits, self.scenario = grid.grid, grid.limits, scenario
        self.notes = list(schedule.notes)
        if np.isinf(schedule.lengths_s[0]):
            length_s = scenario.duration_s if scenario else _LONE_ROW_S
            schedule = replace(schedule, lengths_s=np.array([length_s]))
            self.notes.append(f"the schedule's only row is taken to last {length_s:g} s")
        self.schedule = schedule
        self.sources = [schedule.path, *(scenario.files if scenario else [])]  #: files that no output may replace
        self.units = scenario.rig.units if scenario else {}
        self.inputs = GridInputs(grid, scenario.settings.units if scenario else {}, schedule, schedule.start)
        self.engine, self.engine_note = replace(grid, engine=engine).engine_for(self.inputs.injections)
        self.gauges = gauges_for(grid.grid, grid.limits, self._buses_with_power())

        first_s, self.end_s = schedule.times_s[0], schedule.times_s[-1] + schedule.lengths_s[-1]
        if max(len(schedule.times_s), (grid.households_kw is not None) * (self.end_s - first_s) / 60) > MAX_POWER_FLOWS:
            raise InputError(f"{schedule.path} needs more than the limit of {MAX_POWER_FLOWS:,} power flows; split it")
        self.times_s = np.unique(np.round([*schedule.times_s, *self.inputs.change_times_s(first_s, self.end_s)], 7))
        self.lengths_s = np.diff(self.times_s, append=self.end_s)
        self.rows = self.inputs.rows_at(self.times_s)
        self._meters_kw = self._unscheduled_meters()
        self.heat_demand_kw = {
            name: self._means(name, self.units[name].heat_demand_kw) for name, _, spec in self.machines() if spec.heat
        }
        self.offered_kw = {
            name: self._means(name, series)
            for name, _, _ in self.machines()
            if (series := self.units[name].stand_in_kw)
        }

    @property
    def chunk_steps(self) -> int:
        values = len(self.grid.bus_names) * (3 if self.grid.unbalanced else 1)
        return 8 if self.engine.name == "pandapower" else max(_CHUNK_VALUES // values, 1)

    def machines(self) -> Iterator[tuple[str, Entry, UnitSpec]]:
        """The scheduled units that have limits of their own."""
        for entry in self.schedule.entries:
            if entry.unit and entry.p_kw is not None and (spec := self.units[entry.unit].spec):
                yield entry.unit, entry, spec

    def unit_breaches(self) -> Iterator[tuple[str, Breach]]:
        for name, entry, spec in self.machines():
            assert entry.p_kw is not None
            series_kw = self.heat_demand_kw.get(name, self.offered_kw.get(name))
            for breach in breaches(spec, self.schedule.lengths_s, entry.p_kw, series_kw, self.schedule.times_s[0]):
                yield name, breach

    def powers_mw(self, steps: Steps) -> tuple[Array, Array]:
        p_mw, q_mvar = self.inputs.powers_mw(self.times_s[steps])
        for slot, p_kw in self._meters_kw.items():
            p_mw[:, slot] = p_kw[steps] / 1e3
        return p_mw, q_mvar

    def solve(self, steps: Steps) -> Iterator[tuple[Steps, Flow]]:
        for first in range(0, len(steps), self.chunk_steps):
            chunk = steps[first : first + self.chunk_steps]
            yield chunk, self.engine.solve(*self.powers_mw(chunk))

    def _buses_with_power(self) -> set[int]:
        entries = zip(self.inputs.entry_slots, self.schedule.entries, strict=True)
        used = [slot for slot, entry in entries if any(np.any(values) for values in (entry.p_kw, entry.q_kvar))]
        return {self.inputs.injections[slot].bus for slot in used if self.inputs.injections[slot].gain}

    def _unscheduled_meters(self) -> dict[int, Array]:
        """A meter, load or PV without a column follows its series. Any other unit without one is off."""
        scheduled = {entry.unit for entry in self.schedule.entries if entry.p_kw is not None}
        found, off = {}, []
        for slot, (name, unit) in enumerate(self.units.items()):
            if name not in scheduled and unit.stand_in_kw:
                self._require_series(name, len(unit.stand_in_kw.times_s))
                found[slot] = np.array([unit.stand_in_kw.at(time_s) for time_s in self.times_s.tolist()])
            elif name not in scheduled:
                off.append(name)
        if off:
            self.notes.append(
                f"the schedule has no column for {', '.join(off[:5])}{', ...' * (len(off) > 5)}; taken as off"
            )
        return found

    def _means(self, name: str, demand: Profile) -> Array:
        self._require_series(name, len(demand.times_s))
        rows = zip(self.schedule.times_s.tolist(), self.schedule.lengths_s.tolist(), strict=True)
        return np.array([demand.mean(start_s, start_s + length_s) for start_s, length_s in rows])

    def _require_series(self, unit: str, rows: int) -> None:
        """A scenario's series are checked only over its own duration. Its last period may reach past that."""
        assert self.scenario
        schedule, duration_s = self.schedule, self.scenario.duration_s
        if rows > 1 and (schedule.times_s[0] < -TIME_TOLERANCE_S or schedule.times_s[-1] >= duration_s):
            spans = [(schedule.times_s[0], self.end_s), (0, duration_s)]
            ours, theirs = (" to ".join(schedule.moment(each).isoformat() for each in span) for span in spans)
            raise InputError(
                f"{schedule.path} runs from {ours}, but the series of {unit} only from {theirs}; "
                "change the scenario's `start` and `duration`, for example with --set"
            )


def open_study(
    grid: Any,
    schedule: Any,
    engine: str | None,
    overrides: Mapping[str, Any],
    file: FileSettings,
    spell: Callable[[FileError], str],
) -> Study:
    """`spell` words a file's error with the option as the caller's user would give it."""
    if not isinstance(schedule, str | os.PathLike | pd.DataFrame):
        raise InputError(f"a schedule is a file or a DataFrame, not a {type(schedule).__name__}")
    scenario = _scenario(grid, overrides)
    resolved = scenario.grid if scenario else _bare_grid(grid, overrides)
    hints = file.hints(scenario.zone if scenario else UTC)
    try:
        table = (
            table_from_frame(schedule, hints)
            if isinstance(schedule, pd.DataFrame)
            else read_table(Path(schedule), hints)
        )
    except FileError as error:
        raise InputError(spell(error)) from error
    start = None
    if scenario and (
        scenario.settings.start or scenario.start.date() != DEFAULT_START.date() or table.origin != "epoch"
    ):
        start = scenario.start
    units = scenario.settings.units if scenario else {}
    return Study(resolved, scenario, to_schedule(table, resolved.grid, units, start, spell), engine or resolved.engine)


def _scenario(grid: Any, overrides: Mapping[str, Any]) -> Scenario | None:
    if isinstance(grid, Scenario):
        if overrides:
            raise InputError("a loaded scenario cannot be changed; give the overrides to load_scenario")
        return grid
    if isinstance(grid, str | Path):
        path = Path(grid)
        if (
            path.suffix.lower() in (".yaml", ".yml")
            or (path / scenarios.FILE_NAME).is_file()
            or grid in scenarios.bundled()
        ):
            return load_scenario(grid, overrides)
    return None


def _bare_grid(grid: Any, overrides: Mapping[str, Any]) -> ScenarioGrid:
    """A grid without a scenario takes the keys of a scenario's `grid:` section."""
    is_net = isinstance(grid, pandapowerNet)
    document = Document(Path("grid"), "", {"version": 1, "grid": {"model": "" if is_net else str(grid)}})
    for key in overrides:
        if not key.startswith("grid.") and key != "seed":
            raise InputError(
                f"{key}: without a scenario only keys under `grid.` can be set, like grid.limits.vm_max_pu"
            )
    document.override(overrides)
    settings = validate_structure(document)
    assert settings.grid
    if is_net:
        try:
            check_net(grid)
        except GridError as error:
            raise InputError(str(error)) from error
        own = Grid(copy.deepcopy(grid), grid.name or "the grid")
        resolved: ScenarioGrid | None = configure_grid(document, own, settings.grid, settings.seed)
    else:
        resolved = resolve_grid(document, settings.grid, settings.seed)
    if document.mistakes or resolved is None:
        raise InputError(*(each if each.file else Mistake(each.message) for each in document.mistakes))
    return resolved
