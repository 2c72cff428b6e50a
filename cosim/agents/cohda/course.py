"""A negotiated schedule, and whether the measurements still keep to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cosim.agents.cohda.space import Space
from cosim.agents.interface import Problem, UnitStatus
from grid_models.arrays import Array

#: By what share of its size a store or a unit's delivery may be off. A heat store is planned with twice this margin.
_ASTRAY = 0.05


def as_delivering(unit: UnitStatus, trusting: bool) -> tuple[UnitStatus, float]:
    """The unit in the power that is expected of it, and the share of a setpoint which that is; 0 if next to none."""
    spec = unit.spec
    level_kw = unit.setpoint_kw if spec.delivers(unit.setpoint_kw) else spec.sign * spec.p_max_kw
    gain = min(unit.trust.expected_kw(level_kw) / level_kw, 1.0) if trusting else 1.0
    if gain > 1 - _ASTRAY or gain < 2 * _ASTRAY:
        return unit, float(gain > 0.5)
    low_kw, high_kw = (spec.heat_kw(spec.sign * gain * size_kw) for size_kw in (spec.p_min_kw, spec.p_max_kw))
    sizes = {key: gain * getattr(spec, key) for key in ("p_min_kw", "p_max_kw", "charge_max_kw", "ramp_kw_per_s")}
    heat = spec.heat and replace(spec.heat, at_p_min_kw=low_kw, at_p_max_kw=high_kw)
    return replace(unit, spec=replace(spec, **sizes, heat=heat), setpoint_kw=gain * unit.setpoint_kw), gain


@dataclass(frozen=True)
class Course:
    problem: Problem  #: the one that it was negotiated for
    gains: Mapping[str, float]
    setpoints_kw: dict[str, Array]
    delivered_kw: dict[str, Array]
    contents_kwh: dict[str, Array]  #: before each period

    @classmethod
    def of(cls, problem: Problem, chosen: Mapping[str, tuple[Space, Array]], gains: Mapping[str, float]) -> "Course":
        resting = dict.fromkeys(problem.units, np.zeros(problem.horizon))
        course = cls(problem, gains, dict(resting), dict(resting), {})
        for name, (space, p_kw) in chosen.items():
            model, at, contents_kwh = space.model, space.model.present, []
            for period in range(problem.horizon):
                contents_kwh.append(at.content_kwh[0])
                at = model.advance(period, at, p_kw[period : period + 1])
            course.setpoints_kw[name] = model.setpoints_kw(p_kw[:, None])[:, 0] / gains[name]
            course.delivered_kw[name], course.contents_kwh[name] = p_kw, np.array(contents_kwh)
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
