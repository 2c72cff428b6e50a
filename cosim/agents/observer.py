"""What the agents know of the units: the last good values, and how each keeps to its setpoints."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.agents.interface import UnitStatus
from cosim.agents.task import Task
from cosim.agents.trust.witness import Witness
from grid_models.profile import TIME_TOLERANCE_S

#: Of the least that a running unit gives.
_SILENT = 0.25


@dataclass(frozen=True)
class Wiring:
    """What the agents must know of the mode."""

    armed: bool = True  #: whether setpoints reach the devices
    speed: float = 1.0  #: simulated time for each second of a reading's age; 0 where a step waits for its readings
    paced: bool = False  #: whether the devices go on while the loop is late


@dataclass
class Memory:
    """The last that was known of a unit, which has to serve while its readings are not good."""

    witness: Witness
    setpoint_kw: float | None = None
    switched_s: float = -math.inf
    p_kw: float | None = None
    store_kwh: float | None = None
    broken: bool = False  #: by its own report, or by its silence
    silent_since_s: float | None = None
    given_up_s: float | None = None  #: when its silence was taken for a breakdown
    delivered: bool = False  #: since it was started


class Observer:
    def __init__(self, task: Task, wiring: Wiring) -> None:
        self._task, self._wiring = task, wiring
        self.units = {name: Memory(Witness(spec)) for name, spec in task.specs.items()}
        self._names = [[sys.intern(f"{name}.{key}") for key in ("state", "p_kw", "store_kwh")] for name in task.specs]
        self.metered_kw = np.zeros(len(task.meters))  #: the last known
        self._behind = 0.0  # by how many steps the loop was late with a setpoint that may still be on its way
        self.meters_read = True  #: whether all of those are of this step

    def observe(
        self, time_s: float, signals: Mapping[str, Any], setpoints_kw: Mapping[str, float | None]
    ) -> list[dict[str, Any]]:
        """`setpoints_kw` are those that the guard let through on the step before. Returns events."""
        events = []
        steps_per_ms = self._wiring.speed / 1e3 / self._task.step_s
        self._behind = max(self._behind - 1, signals.get("clock.lateness_ms", 0.0) * steps_per_ms * self._wiring.paced)
        for (name, memory), (state, power, store) in zip(self.units.items(), self._names, strict=True):
            setpoint_kw = setpoints_kw.get(name)
            if None not in (setpoint_kw, memory.setpoint_kw) and bool(setpoint_kw) != bool(memory.setpoint_kw):
                memory.switched_s = time_s - self._task.step_s
            memory.setpoint_kw, memory.broken = setpoint_kw, signals[state] == "broken"
            p_kw, late = signals[power], 0
            memory.p_kw = p_kw
            if (store_kwh := signals.get(store)) is not None:
                memory.store_kwh = store_kwh
            if point := self._task.points.get(name):
                p_kw = p_kw if self._wiring.armed and self._is_good(point, signals) else None
                late = 1 + math.ceil((signals[f"{point}.age_ms"] or 0.0) * steps_per_ms + self._behind)
            p_kw = None if self._has_its_reasons(name, memory, time_s) else p_kw
            memory.witness.observe(time_s, setpoint_kw, p_kw, late, memory.broken)
            if self._task.silent_for_s < math.inf:
                events += self._watch_for_silence(name, memory, time_s, p_kw)
                memory.broken |= memory.given_up_s is not None
        if self._task.meters:
            measured_kw = np.array([signals[f"{name}.p_kw"] for name in self._task.meters], float)
            self.metered_kw = np.where(np.isnan(measured_kw), self.metered_kw, measured_kw)
            points = (self._task.points[name] for name in self._task.meters.keys() & self._task.points.keys())
            self.meters_read = all(self._is_good(point, signals) for point in points)
        return events

    def note_dropout(self, name: str, time_s: float) -> list[dict[str, Any]]:
        """The rig has seen it stop by itself, which is a silence that need not be waited out."""
        memory = self.units[name]
        if self._task.silent_for_s == math.inf or memory.broken:
            return []
        memory.given_up_s, memory.broken = time_s, True
        return [{"kind": "breakdown", "message": f"{name} counts as broken: it has stopped by itself", "unit": name}]

    def statuses(self, time_s: float) -> dict[str, UnitStatus]:
        return {
            name: UnitStatus(
                self._task.specs[name],
                memory.p_kw,
                memory.setpoint_kw or 0.0,
                time_s - memory.switched_s,
                not memory.broken,
                memory.store_kwh,
            )
            for name, memory in self.units.items()
        }

    def _has_its_reasons(self, name: str, memory: Memory, time_s: float) -> bool:
        """PV gives what the sun offers, a battery stops when it is full or empty, and a vehicle leaves."""
        spec = self._task.specs[name]
        if not (cells := spec.cells):
            return spec.curtailed
        content_kwh, margin_kwh = memory.store_kwh or 0.0, 0.01 * cells.capacity_kwh
        room_kwh = content_kwh - cells.low_kwh if (memory.setpoint_kw or 0) > 0 else cells.capacity_kwh - content_kwh
        return room_kwh < margin_kwh or not (cells.is_present(time_s) and cells.is_present(time_s - self._task.step_s))

    def _watch_for_silence(self, name: str, memory: Memory, time_s: float, p_kw: float | None) -> list[dict[str, Any]]:
        """A unit that has yet to deliver gets its start time again. One that is given up returns after its repair."""
        spec, witness = self._task.specs[name], memory.witness
        delivers = p_kw is not None and spec.size_kw(p_kw) > _SILENT * spec.least_kw
        memory.delivered = bool(memory.setpoint_kw) and (memory.delivered or delivers)
        if memory.given_up_s is not None:
            if not (time_s - memory.given_up_s >= spec.breakdown.repair_s or (delivers and spec.delivers(p_kw or 0.0))):
                return []
            memory.given_up_s = memory.silent_since_s = None
            return [{"kind": "repaired", "message": f"{name} counts as available again", "unit": name}]
        if delivers or memory.broken or not spec.delivers(witness.due_kw):
            memory.silent_since_s = None
        elif math.isfinite(witness.deviation_kw):
            memory.silent_since_s = time_s if memory.silent_since_s is None else memory.silent_since_s
            patience_s = self._task.silent_for_s + spec.start_delay_s(math.inf) * (not memory.delivered)
            if time_s - memory.silent_since_s + TIME_TOLERANCE_S >= patience_s:
                memory.given_up_s = time_s
                message = f"{name} counts as broken: it gives nothing, where {witness.due_kw:.4g} kW are due"
                return [{"kind": "breakdown", "message": message, "unit": name}]
        return []

    @staticmethod
    def _is_good(point: str, signals: Mapping[str, Any]) -> bool:
        """A unit's own signal may be a held or modelled value."""
        return bool(signals[f"{point}.quality"] == "good")
