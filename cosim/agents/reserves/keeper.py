"""Reserves in the loop: follows the nearest branch, balances the rest, and requires what that has taken."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.agents.interface import Problem
from cosim.agents.observer import Observer
from cosim.agents.outcome import Branches
from cosim.agents.planner import Plan
from cosim.agents.reserves.assignment import Assignment, assign
from cosim.agents.reserves.balancer import Balancer
from cosim.agents.task import ReserveRules, Task
from grid_models.arrays import Array, Positions
from grid_models.profile import TIME_TOLERANCE_S

Powers = dict[str, float | None]

SIGNALS = (
    "reserve_required_up_kw", "reserve_required_down_kw", "reserve_available_up_kw", "reserve_available_down_kw",
    "reserve_violation_kw", "adjustment_kw",
)  # fmt: skip
UNIT_SIGNALS = ("reserve_up_kw", "reserve_down_kw", "adjustment_kw")
#: The window keeps only the extremes of this many stretches.
_STRETCHES = 60
#: Another branch must be this much nearer, so that noise does not switch units to and fro.
_NEARER = 0.5


class ReserveKeeper:
    def __init__(self, task: Task, rules: ReserveRules, observer: Observer) -> None:
        self._task, self._rules, self._observer = task, rules, observer
        self._names = [name for name, spec in task.specs.items() if spec.is_generator]
        self._balancer = Balancer(task, rules, observer, self._names)
        self._others = [memory for name, memory in observer.units.items() if name not in self._names]
        rows = {name: row for row, name in enumerate(self._names)}
        places = {group.name: at for at, group in enumerate(task.groups)}
        self._own_rows: list[Positions] = [
            np.array([rows[n] for n in g.units if n in rows], np.intp) for g in task.groups
        ]
        self._within = [[places[each.name] for each in group.walk()] for group in task.groups]
        self._all_rows = [np.concatenate([self._own_rows[at] for at in within]) for within in self._within]
        self._extremes: deque[tuple[int, Array]] = deque()
        self._asked_kw = self._required_kw = np.zeros((len(task.groups), 2))
        self._assignment: Assignment | None = None
        self._branches: Mapping[str, Branches] = {}
        self._branches_end_s = self._need_kw = 0.0
        self._followed: dict[str, int] = {}
        self._assigned_kw, self._adjustments_kw = np.zeros((2, len(rows))), np.zeros(len(rows))
        self._signal_names = [f"scheduler.{name}" for name in SIGNALS]
        self._signal_names += [f"{unit}.{name}" for name in UNIT_SIGNALS for unit in self._names]

    def require(self, time_s: float) -> Array:
        """Each group's largest adjustments, upward and downward, within the window."""
        self._forget(time_s)
        self._asked_kw = np.max([np.zeros_like(self._asked_kw), *(each for _, each in self._extremes)], axis=0)
        lacking_kw = np.array(self._rules.least_kw) - self._asked_kw.sum(axis=0)
        self._asked_kw[0] += np.maximum(lacking_kw, 0.0)
        return self._asked_kw

    def adopt(self, plan: Plan, problem: Problem, time_s: float) -> None:
        """An empty plan ends the balancing."""
        self._required_kw, self._branches = self._asked_kw, plan.details.branches
        self._branches_end_s = problem.time_s + problem.period_s - TIME_TOLERANCE_S
        self._followed = {name: each.lead for name, each in self._branches.items()}
        plan_kw = {name: profile.at(time_s) for name, profile in plan.items()}
        self._assignment = assign(problem, plan_kw, self._branches, self._required_kw) if plan else None
        self._balancer.review = True

    def step(
        self, time_s: float, planned_kw: Powers, predicted_kw: Array
    ) -> tuple[Powers, Powers, list[dict[str, Any]]]:
        """The plan on the branches that are followed now, the requests, and events."""
        task, balancer = self._task, self._balancer
        balancer.sense(time_s)
        if self._assignment is None or task.demand_kw is None:
            return planned_kw, planned_kw, []
        plan_kw = np.array([planned_kw[name] for name in self._names], float)
        local_kw = task.local_kw(task.demand_kw.at(time_s), self._observer.metered_kw)
        local_kw[0] -= sum(memory.witness.due_kw if memory.p_kw is None else memory.p_kw for memory in self._others)
        anticipated_kw = self._follow(time_s, local_kw - predicted_kw, plan_kw, self._assignment)
        delivered_kw = balancer.delivered_kw(plan_kw)
        needs_kw = np.nan_to_num(local_kw - predicted_kw + anticipated_kw)
        needs_kw -= np.isfinite(anticipated_kw) * [delivered_kw[rows].sum() for rows in self._own_rows]
        needs_kw[0] = local_kw.sum() - delivered_kw.sum() - needs_kw[1:].sum()
        self._need_kw = float(needs_kw.sum())
        self._note(time_s, needs_kw)
        targets = [
            (rows, float(delivered_kw[rows].sum() + needs_kw[within].sum()))
            for rows, within in zip(self._all_rows[::-1], self._within[::-1], strict=True)
        ]
        before = balancer.standby.copy()
        requests_kw = balancer.adjust(time_s, plan_kw, self._assigned_kw, targets)
        self._adjustments_kw = requests_kw - plan_kw
        started = [self._names[row] for row in np.flatnonzero(balancer.standby & ~before)]
        message = "is started, since the running units cannot meet the demand"
        return (
            planned_kw | dict(zip(self._names, plan_kw.tolist(), strict=True)),
            planned_kw | dict(zip(self._names, requests_kw.tolist(), strict=True)),
            [{"kind": "standby", "message": f"{name} {message}", "unit": name} for name in started],
        )

    def signals(self) -> dict[str, float | None]:
        if self._assignment is None:
            return dict.fromkeys(self._signal_names)
        totals_kw = [*self._required_kw.sum(axis=0), *self._assignment.available_kw, self._assignment.violation_kw]
        values = np.concatenate([totals_kw, [self._need_kw], *self._assigned_kw, self._adjustments_kw])
        return dict(zip(self._signal_names, values.tolist(), strict=True))

    def _follow(self, time_s: float, errors_kw: Array, plan_kw: Array, assignment: Assignment) -> Array:
        """Puts each group's units on its nearest branch. Returns what they should give there, less its error."""
        anticipated_kw = np.full(len(errors_kw), np.nan)
        for at, (group, rows) in enumerate(zip(self._task.groups, self._own_rows, strict=True)):
            chosen = self._followed.get(group.name, 0)
            if (own := self._branches.get(group.name)) and time_s < self._branches_end_s:
                distances_kw = np.abs(own.errors_kw - errors_kw[at])
                if distances_kw.min() < _NEARER * distances_kw[chosen]:
                    chosen = self._followed[group.name] = int(distances_kw.argmin())
                plan_kw[rows] = own.p_kw[:, chosen]
                anticipated_kw[at] = own.expected_kw[:, chosen].sum() - own.errors_kw[chosen]
            self._assigned_kw[:, rows] = assignment.assigned_kw[group.name][:, :, chosen]
        return anticipated_kw

    def _note(self, time_s: float, needs_kw: Array) -> None:
        stretch, sizes_kw = self._stretch(time_s), np.column_stack([needs_kw, -needs_kw]).round(6)
        if self._extremes and self._extremes[-1][0] == stretch:
            sizes_kw = np.maximum(self._extremes.pop()[1], sizes_kw)
        self._extremes.append((stretch, sizes_kw))
        self._forget(time_s)

    def _forget(self, time_s: float) -> None:
        while self._extremes and self._extremes[0][0] < self._stretch(time_s) - _STRETCHES:
            self._extremes.popleft()

    def _stretch(self, time_s: float) -> int:
        return int((time_s + TIME_TOLERANCE_S) * _STRETCHES // self._rules.window_s)
