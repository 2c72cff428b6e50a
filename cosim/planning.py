"""The scheduler alone: period by period, with every unit delivering exactly what was planned."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.agents.briefing import Briefing
from cosim.agents.interface import Problem, Scheduler, UnitStatus
from cosim.agents.market.house import tolerance_kw
from cosim.agents.outcome import Unmet
from cosim.agents.planner import PlanError, make_plan
from cosim.agents.reach import after_period
from cosim.errors import InputError, Mistake, RunError
from cosim.options import require_stand_ins
from cosim.outputs import replacing, require_writable
from cosim.scenario.built_in import kind_of
from cosim.scenario.loading import load_scenario
from cosim.scenario.resolved import Scenario
from cosim.schedule import Entry, Schedule
from grid_models.arrays import Array
from grid_models.profile import TIME_TOLERANCE_S

#: A smaller shortfall is rounding.
_MET_KW = 1e-4


@dataclass(frozen=True)
class Plan:
    schedule: pd.DataFrame  #: as in a schedule file, indexed by time
    shortfall_kw: pd.Series  #: the rows in which the units' total is below the forecast demand
    #: The products and congestion limits that it does not keep, each with `time`, `place`, `missed_kw` and `message`.
    unmet: list[dict[str, Any]] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)  #: the scheduler's own, such as coalitions

    @property
    def ok(self) -> bool:
        return self.shortfall_kw.empty and not self.unmet


@dataclass
class _Reported:
    """What the scheduler says of the periods that are taken from its plans."""

    shortfalls_kw: dict[int, float] = field(default_factory=dict)
    unmet: list[Unmet] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)


def plan(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Plan:
    """Run the scenario's scheduler without grid or devices. `out` is a CSV file that `validate` reads."""
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    scheduler = scenario.scheduler()
    if scheduler is None or not (scenario.task.specs or scenario.fixed_schedule):
        raise InputError(Mistake("there is nothing to plan; add `units` and a `scheduler`", str(scenario.path)))
    require_stand_ins(scenario)
    require_writable({".csv": out}, scenario.files)
    reported = _Reported()
    if scenario.fixed_schedule:
        schedule = _within_run(scenario.fixed_schedule, scenario.duration_s)
    else:
        schedule = _roll(scenario, scheduler, on_progress or (lambda *_: None), reported)
    if out:
        with replacing(out) as path:
            schedule.save(path)
    frame = schedule.frame()
    shortfall_kw = pd.Series(_shortfall_kw(scenario, schedule), frame.index, name="shortfall_kw")
    shortfall_kw.iloc[list(reported.shortfalls_kw)] = list(reported.shortfalls_kw.values())
    unmet = [
        {"time": frame.index[each.period], **dict(list(each._asdict().items())[1:])} for each in sorted(reported.unmet)
    ]
    return Plan(frame, shortfall_kw[shortfall_kw > _MET_KW + _tolerance_kw(scenario)], unmet, reported.results)


def _roll(
    scenario: Scenario, scheduler: Scheduler, on_progress: Callable[[int, int], None], reported: _Reported
) -> Schedule:
    task, briefing = scenario.task, Briefing(scenario.task)
    times_s = task.period_s * np.arange(math.ceil(scenario.duration_s / task.period_s - 1e-9), dtype=float)
    units = _at_the_start(scenario)
    powers_kw = {name: np.zeros(len(times_s)) for name in units}
    period, final = 0, _sees_all_at_once(scenario)
    while period < len(times_s):
        time_s = float(times_s[period])
        problem = briefing.problem(time_s, units, _metered_kw(scenario, time_s, time_s + task.period_s))
        try:
            planned = make_plan(scheduler, replace(problem, in_the_loop=False))
        except PlanError as error:
            raise RunError(f"the scheduler failed in period {period + 1}: {error}") from error
        details, reaches_the_end = planned.details, period + task.horizon >= len(times_s)
        taken = range(period, len(times_s) if (final or details.whole) and reaches_the_end else period + 1)
        reported.shortfalls_kw.update(zip(taken, details.shortfall_kw, strict=False))
        reported.unmet += [
            each._replace(period=period + each.period) for each in details.unmet if each.period < len(taken)
        ]
        reported.results |= details.results
        for name, unit in problem.units.items():
            sun = scenario.rig.units[name].stand_in_kw  # PV gives no more than that, whatever its setpoint
            for each, at_s in zip(taken, times_s[taken].tolist(), strict=True):
                offered_kw = max(sun.mean(at_s, at_s + task.period_s), 0.0) if sun else math.inf
                powers_kw[name][each] = round(min(planned[name].at(at_s), offered_kw), 6) + 0.0
            units[name] = after_period(unit, float(powers_kw[name][period]), task.period_s, time_s)
        period = taken.stop
        on_progress(period, len(times_s))
    entries = [Entry(name, unit=name, p_kw=values) for name, values in powers_kw.items()]
    return Schedule(
        scenario.path, scenario.start, times_s, np.full(len(times_s), task.period_s), entries, scenario.zone
    )


def first_problem(scenario: Scenario) -> Problem:
    metered_kw = _metered_kw(scenario, 0.0, scenario.task.period_s)
    return replace(Briefing(scenario.task).problem(0.0, _at_the_start(scenario), metered_kw), in_the_loop=False)


def _at_the_start(scenario: Scenario) -> dict[str, UnitStatus]:
    units = {}
    for name, spec in scenario.task.specs.items():
        store = spec.heat or spec.cells
        content_kwh = store.initial_kwh if store else None
        units[name] = UnitStatus(spec, spec.initial_kw, spec.initial_kw, math.inf, True, content_kwh)
    return units


def _sees_all_at_once(scenario: Scenario) -> bool:
    """Whether a plan that reaches the end of the run could not be bettered by planning again."""
    task, settings = scenario.task, scenario.settings.scheduler
    return bool(
        settings and kind_of(settings.type).optimises and len(task.forecasts_kw) <= 1 and all(task.meters.values())
    )


def _within_run(schedule: Schedule, duration_s: float) -> Schedule:
    rows = (schedule.times_s + schedule.lengths_s > TIME_TOLERANCE_S) & (
        schedule.times_s < duration_s - TIME_TOLERANCE_S
    )
    times_s = np.maximum(schedule.times_s[rows], 0.0)
    entries = [
        replace(entry, **{key: getattr(entry, key)[rows] for key in entry.headers}) for entry in schedule.entries
    ]
    return replace(schedule, times_s=times_s, lengths_s=np.diff(times_s, append=duration_s), entries=entries)


def _metered_kw(scenario: Scenario, from_s: float, to_s: float) -> Array:
    series = (scenario.rig.units[name].stand_in_kw for name in scenario.task.meters)
    return np.array([each.mean(from_s, to_s) if each else 0.0 for each in series])


def _shortfall_kw(scenario: Scenario, schedule: Schedule) -> list[float]:
    task = scenario.task
    if not task.forecasts_kw:
        return [0.0] * len(schedule.times_s)
    planned_kw = sum(
        (e.p_kw for e in schedule.entries if e.unit and e.p_kw is not None), np.zeros(len(schedule.times_s))
    )
    spans = zip(schedule.times_s.tolist(), (schedule.times_s + schedule.lengths_s).tolist(), strict=True)
    needed_kw = [task.foreseen_kw(*span, _metered_kw(scenario, *span)).sum() for span in spans]
    return list(needed_kw - planned_kw)


def _tolerance_kw(scenario: Scenario) -> float:
    """Each group's auction ends this near to its demand."""
    task, settings = scenario.task, scenario.settings.scheduler
    if not (settings and task.pays):
        return 0.0
    return len(task.groups) * tolerance_kw(settings.tolerance_kw, sum(spec.p_max_kw for spec in task.specs.values()))
