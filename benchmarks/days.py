"""Synthetic days of unit commitment, and what a schedule for one costs."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

import cosim
from grid_models.units.checks import Breach, breaches
from grid_models.units.spec import Curve, UnitSpec

Schedule = Mapping[str, Sequence[float]]


def random_day(seed: int, units: int, periods: int = 24, slow: bool = False) -> cosim.Problem:
    """Diesel sets around those of Dibangoye et al., Table 2. Now and then the demand is beyond them.

    `slow` sets need up to three periods to cross their band.
    """
    random, period_s, statuses = np.random.default_rng(seed), 86400 / periods, {}
    for number in range(units):
        size_kw, start_cost = random.uniform(5, 11), random.uniform(0, 20)
        spec = UnitSpec(
            p_max_kw=0.95 * size_kw,
            p_min_kw=random.uniform(0.1, 0.3) * size_kw,
            ramp_kw_per_s=size_kw / period_s / random.uniform(1, 3) if slow else 0.5,
            min_up_s=random.uniform(0, 4) * 3600,
            min_down_s=random.uniform(0, 4) * 3600,
            cold_after_s=random.uniform(1, 6) * 3600,
            cost=Curve(random.uniform(1, 6), random.uniform(-10, 10), random.uniform(25, 60)),
            start_cost=start_cost,
            cold_start_cost=start_cost * random.uniform(1, 3),
        )
        statuses[f"set_{number + 1}"] = cosim.UnitStatus(spec, 0.0, 0.0, math.inf, True)
    hours = np.arange(periods) * 24 / periods
    peaks = sum(np.exp(-(((hours - at) / random.uniform(1, 4)) ** 2)) for at in random.uniform(6, 22, 2))
    shares = random.uniform(0.05, 0.3) + random.uniform(0.3, 0.7) * peaks / peaks.max()
    shares *= 1 + random.normal(0, 0.1, periods)
    demand_kw = shares * sum(unit.spec.p_max_kw for unit in statuses.values())
    start = datetime(2026, 1, 1, tzinfo=UTC)
    return cosim.Problem(start, 0.0, period_s, periods, tuple(demand_kw.tolist()), statuses, seed)


def cost(specs: Mapping[str, UnitSpec], schedule: Schedule, period_s: float) -> float:
    total = 0.0
    for name, spec in specs.items():
        off_for_s = 0.0 if spec.initial_kw else math.inf
        for p_kw in schedule[name]:
            if p_kw:
                total += spec.cost.per_hour(p_kw) * period_s / 3600 + spec.cost_of_start(off_for_s) * bool(off_for_s)
            off_for_s = 0.0 if p_kw else off_for_s + period_s
    return total


def broken_limits(specs: Mapping[str, UnitSpec], schedule: Schedule, period_s: float) -> list[Breach]:
    """By the checks of `cosim validate`."""
    rows = {name: np.array(schedule[name]) for name in specs}
    return [
        each for name, p_kw in rows.items() for each in breaches(specs[name], np.full(len(p_kw), period_s), p_kw, None)
    ]


def judged(problem: cosim.Problem, schedule: Schedule) -> tuple[float, np.ndarray, int]:
    """Its cost, by how much it misses the demand in each period, and how many limits it breaks."""
    specs = {name: unit.spec for name, unit in problem.units.items()}
    missed_kw = np.abs(np.sum(list(schedule.values()), axis=0) - problem.demand_kw)
    return cost(specs, schedule, problem.period_s), missed_kw, len(broken_limits(specs, schedule, problem.period_s))
