"""From each step's measurements to each unit's requested power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from cosim.agents.briefing import Briefing
from cosim.agents.interface import Problem
from cosim.agents.merit_order import MeritOrder
from cosim.agents.observer import Observer, Wiring
from cosim.agents.outcome import Details
from cosim.agents.planner import Plan, PlanError, PlanSource, make_plan
from cosim.agents.reserves.keeper import ReserveKeeper
from cosim.agents.task import Memories, Task
from cosim.agents.trust.keeper import TrustKeeper
from grid_models.profile import TIME_TOLERANCE_S, Profile


@dataclass
class Decision:
    requests_kw: dict[str, float | None]  #: None keeps the unit as it is
    signals: dict[str, float | None]
    events: list[dict[str, Any]] = field(default_factory=list)


class Dispatcher:
    """Plans at the start of each period, and at once when a unit breaks down or comes back."""

    def __init__(self, task: Task, planner: PlanSource | None, wiring: Wiring) -> None:
        self._task, self._planner = task, planner
        self._observer, self._briefing = Observer(task, wiring), Briefing(task)
        self._trust = TrustKeeper(task, self._observer, self._briefing)
        self._reserves = ReserveKeeper(task, task.reserves, self._observer) if task.reserves else None
        self._plan, self._news = Plan(), list[dict[str, Any]]()
        self._figures = self._figures_of(self._plan.details)
        self._planned_for: tuple[int, set[str]] | None = None
        self._asked: Problem | None = None
        self._adopted: Problem | None = None  # the one that the plan in force answers
        self._asked_s = self._plan_ends_s = 0.0
        self._failed = self._in_fallback = False
        self._plan_names = [f"{name}.p_plan_kw" for name in task.specs]

    def step(
        self,
        time_s: float,
        signals: Mapping[str, Any],
        setpoints_kw: Mapping[str, float | None],
        news: Sequence[Mapping[str, Any]] = (),
    ) -> Decision:
        """`setpoints_kw` are those that the guard let through on the step before, and `news` the rig's events."""
        task = self._task
        events = self._observer.observe(time_s, signals, setpoints_kw)
        for dropout in (each for each in news if each["kind"] == "dropout"):
            events += self._observer.note_dropout(dropout["unit"], time_s)
        events += self._trust.step(self._period(time_s))
        if self._planner:  # the new plan then starts from the switch, on the next step
            events += self._switch_over(time_s) or self._replan(self._planner, time_s) + self._switch_over(time_s)
        planned_kw = {name: self._plan[name].at(time_s) if self._plan else None for name in task.specs}
        requests_kw, outputs = planned_kw, dict[str, float | None]()
        if self._reserves:
            planned_kw, requests_kw, starts = self._reserves.step(time_s, planned_kw, self._trust.predicted_kw)
            outputs, events = self._reserves.signals(), events + starts
        outputs.update(zip(self._plan_names, planned_kw.values(), strict=True))
        if self._planner:
            outputs["scheduler.planning"] = float(self._planner.busy)
        if task.demand_kw:
            demand_kw = outputs["scheduler.demand_kw"] = task.demand_kw.at(time_s)
            powers_kw = [signals[f"{name}.p_kw"] for name in (*task.specs, *task.meters)]
            outputs["scheduler.imbalance_kw"] = None if None in powers_kw else sum(powers_kw) - demand_kw
        for product in task.products:
            outputs |= product.measure(
                time_s - task.step_s, self._plan.details.coalitions.get(product.name, ()), signals
            )
        events, self._news = events + self._news, []
        return Decision(requests_kw, outputs | self._figures | self._trust.signals(planned_kw), events)

    def finish(self, time_s: float, signals: Mapping[str, Any], setpoints_kw: Mapping[str, float | None]) -> None:
        """The readings after the last step, which may complete a period."""
        self._observer.observe(time_s, signals, setpoints_kw)
        if self._period(time_s) > self._period(time_s - self._task.step_s):
            self._trust.close_period()

    def memories(self) -> Memories:
        return self._briefing.memories()

    def _period(self, time_s: float) -> int:
        return int((time_s + TIME_TOLERANCE_S) // self._task.period_s)

    def _switch_over(self, time_s: float) -> list[dict[str, Any]]:
        """To the schedule that the plan has ready for a unit's breakdown."""
        plan, problem, units = self._plan, self._adopted, self._observer.units
        broken = next((name for name in plan.details.contingencies if units[name].broken), None)
        if broken is None or problem is None or self._period(time_s) != self._period(problem.time_s):
            return []
        powers_kw = plan.details.contingencies[broken]
        changed = Plan({name: replace(each, values=(powers_kw[name], *each.values[1:])) for name, each in plan.items()})
        changed.details = Details(figures=plan.details.figures)
        self._adopt(changed, self._problem(time_s), time_s)
        return [{"kind": "contingency", "message": f"switching to the schedule without {broken}", "unit": broken}]

    def _replan(self, planner: PlanSource, time_s: float) -> list[dict[str, Any]]:
        occasion = self._period(time_s), {name for name, memory in self._observer.units.items() if memory.broken}
        if occasion != self._planned_for and not planner.busy:
            self._planned_for, self._asked_s, self._asked = occasion, time_s, self._problem(time_s)
            planner.request(self._asked)
        events: list[dict[str, Any]] = []
        try:
            if (plan := planner.collect()) is not None and self._asked:
                self._adopt(plan, self._asked, time_s)
                self._failed = self._in_fallback = False
                self._plan_ends_s = max((each.times_s[-1] for each in plan.values()), default=0.0) + self._task.period_s
                if time_s > self._asked_s:
                    message = f"the plan came {time_s - self._asked_s:g} s of simulated time after it was due"
                    events.append({"kind": "plan_late", "message": message})
        except PlanError as error:
            self._failed = True
            events.append(
                {"kind": "plan_failed", "message": f"the scheduler failed: {error}", "overdue": error.overdue}
            )
        if self._failed and time_s + TIME_TOLERANCE_S >= self._plan_ends_s:
            if not self._in_fallback:
                message = f"no valid plan is left; falling back to {self._task.fallback}"
                events.append({"kind": "fallback", "message": message})
            self._fall_back(self._problem(time_s), time_s)
            self._failed, self._in_fallback = False, True
        return events

    def _adopt(self, plan: Plan, problem: Problem, time_s: float, balanced: bool = True) -> None:
        self._plan, self._adopted, self._trust.prices = plan, problem, plan.details.prices
        self._figures = self._figures_of(plan.details)
        self._news += [{"kind": "unmet", "message": each.message} for each in plan.details.unmet if each.period == 0]
        if self._reserves:
            self._reserves.adopt(plan if balanced else Plan(), problem, time_s)

    def _figures_of(self, details: Details) -> dict[str, float | None]:
        of_units = ((unit, name) for name in self._task.unit_figures for unit in self._task.specs)
        return {f"scheduler.{name}": details.figures.get(name) for name in self._task.figures} | {
            f"{unit}.{name}": details.unit_figures.get(name, {}).get(unit) for unit, name in of_units
        }

    def _fall_back(self, problem: Problem, time_s: float) -> None:
        if self._task.fallback == "merit-order":
            self._adopt(make_plan(MeritOrder(), problem), problem, time_s)
        elif self._task.fallback == "safe":
            safe_kw = {name: self._task.safe_kw[name] * bool(unit.setpoint_kw) for name, unit in problem.units.items()}
            self._adopt(Plan({name: Profile.constant(p_kw) for name, p_kw in safe_kw.items()}), problem, time_s, False)

    def _problem(self, time_s: float) -> Problem:
        task, metered_kw = self._task, self._observer.metered_kw
        errors_kw = None
        if task.demand_kw:
            foreseen_kw = task.foreseen_kw(time_s, time_s + TIME_TOLERANCE_S * 100, metered_kw)
            errors_kw = task.local_kw(task.demand_kw.at(time_s), metered_kw) - foreseen_kw
        required_kw = self._reserves.require(time_s) if self._reserves else None
        start_s = self._period(time_s) * task.period_s
        return self._briefing.problem(start_s, self._observer.statuses(time_s), metered_kw, errors_kw, required_kw)
