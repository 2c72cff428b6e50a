"""Planning problems without a scenario."""

import math
from datetime import UTC, datetime

import numpy as np

import cosim
from benchmarks import days
from cosim.agents.interface import GroupStatus
from grid_models.units.spec import Curve, UnitSpec

PERIOD_S = 900


def status(spec, **more):
    return cosim.UnitStatus(spec, spec.initial_kw, spec.initial_kw, math.inf, True, **more)


def problem(units, demand_kw, time_s=0, seed=0, groups=None, **top):
    units = {name: unit if isinstance(unit, cosim.UnitStatus) else status(unit) for name, unit in units.items()}
    grouped = {name for group in groups or () for each in group.walk() for name in each.units}
    hierarchy = GroupStatus("", tuple(name for name in units if name not in grouped), groups or (), **top)
    return cosim.Problem(
        datetime.now(UTC), time_s, PERIOD_S, len(demand_kw), tuple(demand_kw), units, seed, (), hierarchy, PERIOD_S / 5
    )


def plant(p_max_kw, price, ramp_kw=math.inf, **more):
    """`ramp_kw` is for a period."""
    return UnitSpec(p_max_kw, ramp_kw_per_s=ramp_kw / PERIOD_S, cost=Curve(linear=price), **more)


def random_sets(random, count):
    """Machines with every kind of limit and cost."""
    specs = {}
    for number in range(count):
        size_kw = random.uniform(4, 12)
        least_kw = random.choice([0, 0.1, 0.3]) * size_kw
        specs[f"set_{number}"] = UnitSpec(
            size_kw,
            least_kw,
            random.choice([math.inf, size_kw / 2, size_kw / 5]) / PERIOD_S,
            min_up_s=random.choice([0, 1000, 2700]),
            min_down_s=random.choice([0, 1800]),
            cost=Curve(random.choice([0, 1]), random.uniform(5, 20), random.choice([0, 15])),
            start_cost=(start_cost := random.choice([0, 4])),
            cold_start_cost=start_cost,
            initial_kw=random.choice([0, size_kw / 2]),
        )
    return specs


def broken_limits(specs, plan):
    return days.broken_limits(specs, plan, float(PERIOD_S))


def cost(specs, plan):
    return days.cost(specs, plan, PERIOD_S)


def totals(plan):
    return np.sum(list(plan.values()), axis=0)
