"""Everything that changes a grid's powers over time: units, household profiles and schedule columns."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from cosim.scenario.grid import ScenarioGrid
from cosim.scenario.units import UnitSettings
from cosim.schedule import Schedule
from grid_models.engines import Array
from grid_models.grid import Injection
from grid_models.households import MINUTES_PER_DAY
from grid_models.profile import TIME_TOLERANCE_S


class GridInputs:
    """The injections for an engine, the units' first, and their powers at any time."""

    def __init__(
        self,
        grid: ScenarioGrid,
        units: Mapping[str, UnitSettings],
        schedule: Schedule | None,
        start: datetime,
    ) -> None:
        self.schedule = schedule
        self._households_kw = grid.households_kw
        self._midnight_s = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
        self.injections = [replace(grid.grid.at_bus(unit.bus, unit.phase), gain=unit.scale) for unit in units.values()]
        slots: dict[str | Injection | None, int] = {name: slot for slot, name in enumerate(units)}

        def slot_of(injection: Injection) -> int:
            if injection not in slots:
                slots[injection] = len(self.injections)
                self.injections.append(injection)
            return slots[injection]

        households = grid.grid.net.asymmetric_load.index if grid.households_kw is not None else []
        self._household_slots = [slot_of(grid.grid.element("asymmetric_load", index)) for index in households]
        #: Where each of the schedule's entries stands among the injections.
        self.entry_slots = [
            slot_of(entry.injection) if entry.injection else slots[entry.unit]
            for entry in (schedule.entries if schedule else [])
        ]
        self._base_p_mw = np.array([each.p_mw for each in self.injections])
        self.q_per_p = np.array([each.q_per_p for each in self.injections])
        self._fixed_q_mvar = np.array([each.q_mvar for each in self.injections]) - self.q_per_p * self._base_p_mw

    def change_times_s(self, from_s: float, to_s: float) -> Array:
        """When the household profiles move on, between two times."""
        if self._households_kw is None or np.isinf(to_s):
            return np.empty(0)
        return np.arange(from_s + 60 - (from_s + self._midnight_s) % 60, to_s - TIME_TOLERANCE_S, 60.0)

    def rows_at(self, times_s: Array) -> NDArray[np.intp]:
        assert self.schedule
        return np.maximum(np.searchsorted(self.schedule.times_s, times_s + TIME_TOLERANCE_S, side="right") - 1, 0)

    def moment(self, time_s: float) -> tuple[int, int]:
        """The powers are the same for as long as this is."""
        minute = int((time_s + self._midnight_s + TIME_TOLERANCE_S) // 60) if self._households_kw is not None else 0
        return minute, int(self.rows_at(np.array([time_s]))[0]) if self.schedule else 0

    def powers_mw(self, times_s: Array) -> tuple[Array, Array]:
        """P and Q, as times by injections. A unit is at 0 unless the schedule sets it."""
        p_mw = np.tile(self._base_p_mw, (len(times_s), 1))
        if self._households_kw is not None:
            minutes = ((times_s + self._midnight_s + TIME_TOLERANCE_S) // 60).astype(int) % MINUTES_PER_DAY
            p_mw[:, self._household_slots] = self._households_kw[minutes] / 1e3
        if self.schedule is None:
            return p_mw, self._fixed_q_mvar + self.q_per_p * p_mw
        rows, entries = self.rows_at(times_s), list(zip(self.entry_slots, self.schedule.entries, strict=True))
        for slot, entry in entries:
            if entry.p_kw is not None:
                p_mw[:, slot] = entry.p_kw[rows] / 1e3
        q_mvar = self._fixed_q_mvar + self.q_per_p * p_mw
        for slot, entry in entries:
            if entry.q_kvar is not None:
                q_mvar[:, slot] = entry.q_kvar[rows] / 1e3
        return p_mw, q_mvar
