"""From each step's measurements to each unit's requested power."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from cosim.agents.interface import Problem, UnitStatus
from cosim.agents.merit_order import MeritOrder
from cosim.agents.planner import Plan, PlanError, Planner, make_plan
from grid_models.profile import TIME_TOLERANCE_S, Profile
from grid_models.units.spec import UnitSpec


@dataclass(frozen=True)
class Task:
    """What stays the same from plan to plan."""

    start: datetime
    period_s: float
    horizon: int
    seed: int
    specs: Mapping[str, UnitSpec]  #: of the dispatchable units
    heat_demand_kw: Mapping[str, Profile]
    meters: tuple[str, ...]
    demand_kw: Profile | None
    forecast_kw: Profile | None
    fallback: str
    safe_kw: Mapping[str, float]

    def means(self, profile: Profile, time_s: float) -> tuple[float, ...]:
        starts_s = (time_s + period * self.period_s for period in range(self.horizon))
        return tuple(profile.mean(start_s, start_s + self.period_s) for start_s in starts_s)

    def problem(self, time_s: float, units: Mapping[str, UnitStatus], metered_kw: float) -> Problem:
        demand_kw = (
            tuple(mean - metered_kw for mean in self.means(self.forecast_kw, time_s)) if self.forecast_kw else ()
        )
        return Problem(
            self.start + timedelta(seconds=time_s),
            time_s,
            self.period_s,
            self.horizon,
            demand_kw,
            units,
            self.seed,
        )


@dataclass
class _Memory:
    """The last that was known of a unit, which has to serve while its readings are not good."""

    p_kw: float = 0.0
    setpoint_kw: float | None = None
    switched_s: float = -math.inf
    store_kwh: float | None = None


@dataclass
class Decision:
    requests_kw: dict[str, float | None]  #: None keeps the unit as it is
    signals: dict[str, float | None]
    events: list[dict[str, Any]] = field(default_factory=list)


class Dispatcher:
    """Plans at the start of each period, and at once when a unit breaks down or comes back."""

    def __init__(self, task: Task, planner: Planner | None, step_s: float) -> None:
        self._task, self._planner, self._step_s = task, planner, step_s
        self._memory = {name: _Memory() for name in (*task.specs, *task.meters)}
        self._plan: Plan = {}
        self._planned_for: tuple[int, set[str]] | None = None
        self._asked_s = self._plan_ends_s = 0.0
        self._failed = self._in_fallback = False

    def step(self, time_s: float, signals: Mapping[str, Any], setpoints_kw: Mapping[str, float | None]) -> Decision:
        """`setpoints_kw` are those that the guard let through on the step before."""
        self._remember(time_s, signals, setpoints_kw)
        events = self._replan(self._planner, time_s, signals) if self._planner else []
        requests_kw = {name: self._plan[name].at(time_s) if self._plan else None for name in self._task.specs}
        outputs = {f"{name}.p_plan_kw": p_kw for name, p_kw in requests_kw.items()}
        if self._task.demand_kw:
            demand_kw = outputs["scheduler.demand_kw"] = self._task.demand_kw.at(time_s)
            powers_kw = [signals[f"{name}.p_kw"] for name in self._memory]
            outputs["scheduler.imbalance_kw"] = None if None in powers_kw else sum(powers_kw) - demand_kw
        return Decision(requests_kw, outputs, events)

    def _remember(self, time_s: float, signals: Mapping[str, Any], setpoints_kw: Mapping[str, float | None]) -> None:
        for name, memory in self._memory.items():
            for attribute in ("p_kw", "store_kwh"):
                if (value := signals.get(f"{name}.{attribute}")) is not None:
                    setattr(memory, attribute, value)
            setpoint_kw = setpoints_kw.get(name)
            if (
                setpoint_kw is not None
                and memory.setpoint_kw is not None
                and bool(setpoint_kw) != bool(memory.setpoint_kw)
            ):
                memory.switched_s = time_s - self._step_s
            memory.setpoint_kw = setpoint_kw

    def _replan(self, planner: Planner, time_s: float, signals: Mapping[str, Any]) -> list[dict[str, Any]]:
        period = int((time_s + TIME_TOLERANCE_S) // self._task.period_s)
        broken = {name for name in self._task.specs if signals[f"{name}.state"] == "broken"}
        if (period, broken) != self._planned_for and not planner.busy:
            self._planned_for, self._asked_s = (period, broken), time_s
            planner.request(self._problem(period * self._task.period_s, time_s, signals, broken))
        events = []
        try:
            if (plan := planner.collect()) is not None:
                self._plan, self._failed, self._in_fallback = plan, False, False
                self._plan_ends_s = max((each.times_s[-1] for each in plan.values()), default=0.0) + self._task.period_s
                if time_s > self._asked_s:
                    events.append(("plan_late", f"the plan came {time_s - self._asked_s:g} s after it was due"))
        except PlanError as error:
            self._failed = True
            events.append(("plan_failed", f"the scheduler failed: {error}"))
        if self._failed and time_s + TIME_TOLERANCE_S >= self._plan_ends_s:
            if not self._in_fallback:
                events.append(("fallback", f"no valid plan is left; falling back to {self._task.fallback}"))
            self._plan = self._fall_back(self._problem(period * self._task.period_s, time_s, signals, broken))
            self._failed, self._in_fallback = False, True
        return [{"kind": kind, "message": message} for kind, message in events]

    def _fall_back(self, problem: Problem) -> Plan:
        if self._task.fallback == "merit-order":
            return make_plan(MeritOrder(), problem)
        if self._task.fallback == "safe":
            return {
                name: Profile.constant(self._task.safe_kw[name] * (unit.setpoint_kw > 0))
                for name, unit in problem.units.items()
            }
        return self._plan

    def _problem(self, period_start_s: float, time_s: float, signals: Mapping[str, Any], broken: set[str]) -> Problem:
        task, units = self._task, {}
        for name, spec in task.specs.items():
            memory = self._memory[name]
            units[name] = UnitStatus(
                spec,
                signals[f"{name}.p_kw"],
                memory.setpoint_kw or 0.0,
                time_s - memory.switched_s,
                name not in broken,
                memory.store_kwh,
                task.means(task.heat_demand_kw[name], period_start_s) if spec.heat else (),
            )
        return task.problem(period_start_s, units, sum(self._memory[name].p_kw for name in task.meters))
