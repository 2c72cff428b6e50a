"""A negotiated schedule, and whether the measurements still keep to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cosim.agents.interface import Problem, UnitStatus
from grid_models.arrays import Array

#: By what share of its size a store or a unit's delivery may be off. A heat store is planned with twice this margin.
_ASTRAY = 0.05


def gain_of(unit: UnitStatus, trusting: bool) -> float:
    """The share of a setpoint that is expected of the unit; 0 if next to none."""
    spec = unit.spec
    level_kw = unit.setpoint_kw if spec.delivers(unit.setpoint_kw) else spec.sign * spec.p_max_kw
    gain = min(unit.trust.expected_kw(level_kw) / level_kw, 1.0) if trusting else 1.0
    return float(gain > 0.5) if gain > 1 - _ASTRAY or gain < 2 * _ASTRAY else gain


def as_delivering(unit: UnitStatus, gain: float) -> UnitStatus:
    """The unit in the power that is expected of it."""
    spec = unit.spec
    if gain == 1:
        return unit
    low_kw, high_kw = (spec.heat_kw(spec.sign * gain * size_kw) for size_kw in (spec.p_min_kw, spec.p_max_kw))
    sizes = {key: gain * getattr(spec, key) for key in ("p_min_kw", "p_max_kw", "charge_max_kw", "ramp_kw_per_s")}
    heat = spec.heat and replace(spec.heat, at_p_min_kw=low_kw, at_p_max_kw=high_kw)
    return replace(unit, spec=replace(spec, **sizes, heat=heat), setpoint_kw=gain * unit.setpoint_kw)


@dataclass(frozen=True)
class Course:
    problem: Problem  #: the one that it was negotiated for
    gains: Mapping[str, float]
    setpoints_kw: dict[str, Array]
    delivered_kw: dict[str, Array]
    contents_kwh: dict[str, Array]  #: before each period

    @classmethod
    def of(cls, problem: Problem, results: Mapping[str, Mapping[str, Array]], gains: Mapping[str, float]) -> "Course":
        """From the agents' results. A unit without one is off."""
        resting = dict.fromkeys(problem.units, np.zeros(problem.horizon))
        course = cls(problem, gains, dict(resting), dict(resting), {})
        for name, each in results.items():
            course.setpoints_kw[name] = each["setpoints_kw"] / gains[name]
            course.delivered_kw[name], course.contents_kwh[name] = each["p_kw"], each["contents_kwh"]
        return course

    def rest(self, now: Problem) -> tuple[dict[str, Array], dict[str, Array]]:
        """The setpoints and the deliveries from now on."""
        rest = slice(self._periods_since(now), None)
        setpoints_kw = {name: p_kw[rest] for name, p_kw in self.setpoints_kw.items()}
        return setpoints_kw, {name: p_kw[rest] for name, p_kw in self.delivered_kw.items()}

    def holds(self, now: Problem, gains: Mapping[str, float], tolerance_kw: float) -> bool:
        """It must also reach to the end of the run, or across half a horizon."""
        since, then = self._periods_since(now), self.problem
        left = then.horizon - since
        if not since or left < min(now.periods_left, max(now.horizon / 2, 1)):
            return False
        if np.abs(np.subtract(now.demand_kw[:left], then.demand_kw[since:])).max(initial=0.0) > tolerance_kw:
            return False
        for name, unit in now.units.items():
            spec, planned_kw = unit.spec, self.setpoints_kw[name][since - 1]
            if unit.available != then.units[name].available or abs(gains[name] - self.gains[name]) > _ASTRAY:
                return False
            if (spec.min_up_s or spec.min_down_s) and bool(unit.setpoint_kw) != bool(planned_kw):
                return False
            store = spec.heat or spec.cells
            away = spec.cells and not spec.cells.is_present(now.time_s - now.period_s)
            if not store or away or name not in self.contents_kwh:
                continue
            if abs((unit.store_kwh or 0.0) - self.contents_kwh[name][since]) > _ASTRAY * store.capacity_kwh:
                return False
        return True

    def _periods_since(self, now: Problem) -> int:
        return round((now.time_s - self.problem.time_s) / now.period_s)
