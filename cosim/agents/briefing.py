"""Puts together what a scheduler is told."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from cosim.agents.interface import GroupStatus, Problem, UnitStatus
from cosim.agents.task import Group, Memories, Task
from cosim.agents.trust.forecasts import ForecastLedger
from cosim.agents.trust.ledger import Ledger
from grid_models.arrays import Array


class Briefing:
    def __init__(self, task: Task) -> None:
        self._task = task
        self.ledger = Ledger(task.trust, {name: spec.p_max_kw for name, spec in task.specs.items()}, task.earlier.units)
        self.forecasts = ForecastLedger(task.trust, len(task.groups), task.horizon, task.earlier.forecasts)

    def problem(
        self,
        time_s: float,
        units: Mapping[str, UnitStatus],
        metered_kw: Array,
        errors_now_kw: Array | None = None,
        required_kw: Array | None = None,
    ) -> Problem:
        """For the period that starts at `time_s`. The last two have a row for each group."""
        task, rules = self._task, self._task.reserves
        shared = {id(profile): profile for profile, _ in task.suns.values()}
        means_kw = {key: np.array(task.means(profile, time_s)) for key, profile in shared.items()}
        offered_kw = {
            name: tuple((gain * means_kw[id(profile)]).tolist()) for name, (profile, gain) in task.suns.items()
        }
        units = {
            name: replace(
                unit,
                heat_demand_kw=task.means(task.heat_demand_kw[name], time_s) if unit.spec.heat else (),
                trust=self.ledger.trusts[name],
                balances=rules is not None and name in rules.units,
                offered_kw=offered_kw.get(name, (unit.p_kw or 0.0,) * task.horizon * unit.spec.curtailed),
            )
            for name, unit in units.items()
        }
        demand_kw = tuple(task.predicted_kw(time_s, metered_kw).sum(axis=0).tolist()) if task.forecasts_kw else ()
        now_kw = np.zeros(len(task.groups)) if errors_now_kw is None else errors_now_kw
        reserves_kw = np.zeros((len(task.groups), 2))
        if rules and rules.scheduled:
            reserves_kw[0] = rules.least_kw
            reserves_kw = reserves_kw if required_kw is None else required_kw
        rows = zip(self.forecasts.recent_errors_kw(), now_kw.tolist(), reserves_kw.tolist(), strict=True)

        def status(group: Group) -> GroupStatus:
            errors_kw, error_now_kw, (up_kw, down_kw) = next(rows)
            below = tuple(map(status, group.groups))
            return GroupStatus(group.name, group.units, below, errors_kw, error_now_kw, (up_kw, down_kw))

        return Problem(
            task.start + timedelta(seconds=time_s),
            time_s,
            task.period_s,
            task.horizon,
            demand_kw,
            units,
            task.seed,
            self.forecasts.expected_errors_kw(demand_kw),
            status(task.top),
            rules.within_s if rules else task.period_s,
            metered_kw=dict(zip(task.meters, metered_kw.tolist(), strict=True)),
            periods_left=math.ceil((task.duration_s - time_s) / task.period_s - 1e-9),
        )

    def memories(self) -> Memories:
        return Memories(
            {name: list(each) for name, each in self.ledger.experiences.items()}, [*self.forecasts.forecasts]
        )
