"""What the agents know of the units: the last good values, and how each keeps to its setpoints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.agents.interface import UnitStatus
from cosim.agents.task import Task
from cosim.agents.trust.witness import Witness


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
    broken: bool = False


class Observer:
    def __init__(self, task: Task, wiring: Wiring) -> None:
        self._task, self._wiring = task, wiring
        self.units = {name: Memory(Witness(spec)) for name, spec in task.specs.items()}
        self.metered_kw = np.zeros(len(task.meters))  #: the last known
        self._behind = 0.0  # by how many steps the loop was late with a setpoint that may still be on its way
        self.meters_read = True  #: whether all of those are of this step

    def observe(self, time_s: float, signals: Mapping[str, Any], setpoints_kw: Mapping[str, float | None]) -> None:
        """`setpoints_kw` are those that the guard let through on the step before."""
        steps_per_ms = self._wiring.speed / 1e3 / self._task.step_s
        self._behind = max(self._behind - 1, signals.get("clock.lateness_ms", 0.0) * steps_per_ms * self._wiring.paced)
        for name, memory in self.units.items():
            setpoint_kw = setpoints_kw.get(name)
            if None not in (setpoint_kw, memory.setpoint_kw) and bool(setpoint_kw) != bool(memory.setpoint_kw):
                memory.switched_s = time_s - self._task.step_s
            memory.setpoint_kw, memory.broken = setpoint_kw, signals[f"{name}.state"] == "broken"
            p_kw, late = signals[f"{name}.p_kw"], 0
            memory.p_kw = p_kw
            if (store_kwh := signals.get(f"{name}.store_kwh")) is not None:
                memory.store_kwh = store_kwh
            if point := self._task.points.get(name):
                p_kw = p_kw if self._wiring.armed and self._is_good(point, signals) else None
                late = 1 + math.ceil((signals[f"{point}.age_ms"] or 0.0) * steps_per_ms + self._behind)
            memory.witness.observe(time_s, setpoint_kw, p_kw, late, memory.broken)
        if self._task.meters:
            measured_kw = np.array([signals[f"{name}.p_kw"] for name in self._task.meters], float)
            self.metered_kw = np.where(np.isnan(measured_kw), self.metered_kw, measured_kw)
            points = (self._task.points[name] for name in self._task.meters.keys() & self._task.points.keys())
            self.meters_read = all(self._is_good(point, signals) for point in points)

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

    @staticmethod
    def _is_good(point: str, signals: Mapping[str, Any]) -> bool:
        """A unit's own signal may be a held or modelled value."""
        return bool(signals[f"{point}.quality"] == "good")
