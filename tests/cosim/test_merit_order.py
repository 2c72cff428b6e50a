import math
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import cosim
from cosim.agents.merit_order import MeritOrder
from grid_models.units.spec import Curve, UnitSpec
from hil.guard import Command, guard


def plan(specs, demand_kw, running=()):
    units = {n: cosim.UnitStatus(s, 0, s.p_max_kw * (n in running), math.inf, True) for n, s in specs.items()}
    return MeritOrder().plan(cosim.Problem(datetime.now(UTC), 0, 900, len(demand_kw), tuple(demand_kw), units, 0))


def test_the_cheapest_unit_is_loaded_first():
    specs = {"dear": UnitSpec(10, 2, cost=Curve(linear=3)), "cheap": UnitSpec(10, 2, cost=Curve(linear=1))}
    assert plan(specs, [0, 0.5, 6, 11, 15, 30]) == {
        "cheap": [0, 0, 6, 9, 10, 10],
        "dear": [0, 0, 0, 2, 5, 10],
    }


@pytest.mark.parametrize("seed", range(5))
def test_the_committed_units_share_the_demand_as_an_optimiser_would(seed):
    random = np.random.default_rng(seed)
    specs = {str(n): UnitSpec(10, 1, cost=Curve(random.uniform(1, 6), random.uniform(-10, 10))) for n in range(4)}
    demand_kw = random.uniform(31, 39)

    def cost(powers_kw):
        return sum(spec.cost.per_hour(p) for spec, p in zip(specs.values(), powers_kw, strict=True))

    ours = [plan(specs, [demand_kw])[name][0] for name in specs]
    balance = {"type": "eq", "fun": lambda powers_kw: powers_kw.sum() - demand_kw}
    best = minimize(cost, np.full(4, 8.0), bounds=[(1, 10)] * 4, constraints=balance, tol=1e-10)
    assert sum(ours) == pytest.approx(demand_kw) and cost(ours) == pytest.approx(best.fun, rel=1e-6)


def test_a_unit_stays_on_if_it_would_be_missed_before_it_may_restart():
    specs = {"cheap": UnitSpec(10, 1), "dear": UnitSpec(10, 1, min_down_s=3600, cost=Curve(linear=5))}
    assert plan(specs, [5, 5, 18], running=specs)["dear"] == [1, 1, 8]
    assert plan(specs, [5, 5, 5], running=specs)["dear"] == [0, 0, 0]


@given(st.lists(st.floats(-5, 30), min_size=1, max_size=24))
def test_the_guard_never_has_to_correct_a_plan(demand_kw):
    specs = {
        "slow": UnitSpec(12, 2, ramp_kw_per_s=0.004, min_up_s=2000, min_down_s=1800, cost=Curve(1, 1)),
        "quick": UnitSpec(8, 0, min_up_s=3600, cost=Curve(0, 20)),
    }
    for name, powers_kw in plan(specs, demand_kw).items():
        command = Command()
        for period, p_kw in enumerate(powers_kw):
            command = guard(specs[name], command, p_kw, 900 * period, 900)
            assert command.p_kw == pytest.approx(p_kw)
