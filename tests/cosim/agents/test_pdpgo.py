import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.days import judged, random_day
from cosim.agents.central import Central
from cosim.agents.crew import Crew
from cosim.agents.pdpgo import Pdpgo, sums
from cosim.agents.pdpgo.descent import Descent, descend
from cosim.agents.post import Post
from grid_models.units.spec import Breakdown, Curve, HeatSpec, UnitSpec
from tests.cosim.agents.problems import cost, plant, problem, status, totals

both = pytest.mark.parametrize("make", [Pdpgo, Central])
EXAMPLE = {"1": UnitSpec(125, 20, cost=Curve(0.5, 215, 5000)), "2": UnitSpec(150, 39, cost=Curve(0.7, 160, 9000))}


@both
def test_the_papers_first_example(make):
    assert totals({0: list(make().plan(problem(EXAMPLE, [200])).values())})[:, 0] == pytest.approx(
        [93.75, 106.25], abs=0.005
    )


@both
def test_the_papers_second_example_has_a_dispatch_for_each_demand(make):
    branches = make(outcomes={1: 0.5, 0.9: 0.5}).plan(problem(EXAMPLE, [200])).details.branches[""]
    assert branches.p_kw == pytest.approx(np.array([[93.75, 82.08], [106.25, 97.92]]), abs=0.005)


@pytest.mark.parametrize("seed", range(10))
def test_signals_and_termination_lead_to_the_optimum_whichever_limits_bind(seed):
    random = np.random.default_rng(seed)
    curves = [Curve(random.choice([0, random.uniform(0.1, 3)]), random.uniform(-5, 30)) for _ in range(7)]
    low_kw = random.uniform(0, 4, 7)
    high_kw = low_kw + random.uniform(0, 6, 7)
    demand_kw = np.array([low_kw.sum() - 1, random.uniform(low_kw.sum(), high_kw.sum()), high_kw.sum() + 2])
    agents = [
        Descent(curve, 10, 20, np.full(3, low), np.full(3, high))
        for curve, low, high in zip(curves, low_kw, high_kw, strict=True)
    ]
    found = descend(demand_kw, lambda *call: sum(agent.step(*call) for agent in agents), 7)
    best = minimize(
        lambda p_kw: sum(curve.per_hour(p) for curve, p in zip(curves, p_kw, strict=True)),
        low_kw,
        bounds=list(zip(low_kw, high_kw, strict=True)),
        constraints={"type": "eq", "fun": lambda p_kw: p_kw.sum() - demand_kw[1]},
        tol=1e-10,
    )
    assert found.short_kw == pytest.approx([-1, 0, 2], abs=1e-6) and found.cost_per_h[1] == pytest.approx(
        best.fun, rel=1e-5
    )


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 8, 9, 10])
def test_a_random_day_keeps_all_limits_at_the_central_cost(seed):
    day = random_day(seed, 3 + seed % 4)
    plan = Pdpgo().plan(day)
    (ours, missed_kw, broken), (best, least_kw, _) = judged(day, plan), judged(day, Central().plan(day))
    assert not broken and missed_kw.sum() <= least_kw.sum() + 1e-3 and 0.998 * best < ours < 1.005 * best


def test_messages_grow_with_the_square_of_the_units_at_worst():
    six, twelve = (Pdpgo().plan(random_day(0, units)).details.figures["messages"] for units in (6, 12))
    assert six < 50_000 and twelve < 4 * six


@both
def test_a_cold_start_is_avoided_by_running_on_or_by_starting_early(make):
    unit = UnitSpec(10, 1, cost=Curve(0, 2, 4), cold_after_s=1800, cold_start_cost=50, initial_kw=5)
    plan = make().plan(problem({"base": plant(10, 1), "peak": unit}, [15, 5, 5, 5, 15]))
    assert [bool(p_kw) for p_kw in plan["peak"]] == [True, False, True, False, True]


@both
def test_the_commitment_serves_every_outcome_of_the_demand(make):
    specs = {"cheap": plant(10, 1, p_min_kw=1), "dear": plant(10, 2, p_min_kw=1)}
    assert make().plan(problem(specs, [9, 9]))["dear"] == [0, 0]
    assert make(outcomes={1: 0.9, 1.5: 0.1}).plan(problem(specs, [9, 9]))["dear"] == pytest.approx([1, 1], abs=1e-4)


@both
def test_a_spare_unit_stays_on_where_a_breakdown_would_find_it_locked_out(make):
    spare = UnitSpec(10, 1, min_down_s=7200, cost=Curve(0, 1.2), initial_kw=1)
    for hours, kept in ((100_000, False), (50, True)):
        main = plant(10, 1, p_min_kw=1, initial_kw=7, breakdown=Breakdown(hours * 3600))
        plan = make().plan(problem({"main": main, "spare": spare}, [8] * 4))
        assert all(plan["spare"]) == kept == any(plan["spare"])


def test_each_running_units_breakdown_has_its_schedule_ready():
    specs = {
        "a": plant(10, 1, p_min_kw=2),
        "b": plant(10, 2, p_min_kw=2),
        "c": plant(6, 3, p_min_kw=2),
        "d": plant(9, 0.5, p_min_kw=1, min_down_s=9000),
    }
    units = {name: status(spec) for name, spec in specs.items()}
    units["d"] = replace(units["d"], held_for_s=100)
    contingencies = Pdpgo().plan(problem(units, [13, 13])).details.contingencies
    assert contingencies.keys() == {"a", "b"}
    assert contingencies["a"] == pytest.approx({"a": 0, "b": 10, "c": 3, "d": 0})
    assert contingencies["b"] == pytest.approx({"a": 10, "b": 0, "c": 3, "d": 0})


def test_a_chps_heat_comes_first_at_the_central_cost():
    chp = UnitSpec(5, 2, min_up_s=1800, cost=Curve(0, 3, 1), heat=HeatSpec(5, 12, 10, 3))
    given = problem({"chp": status(chp, store_kwh=3, heat_demand_kw=(6,) * 8), "grid": plant(10, 1)}, [6] * 8)
    ours, best = Pdpgo().plan(given), Central().plan(given)
    content_kwh = 3 + np.cumsum([chp.heat_kw(p_kw) - 6 for p_kw in ours["chp"]]) / 4
    specs = {name: unit.spec for name, unit in given.units.items()}
    assert content_kwh.min() > 1 - 1e-6 and cost(specs, ours) < 1.02 * cost(specs, best)


def test_a_sum_under_its_pad_is_exact_and_shows_nothing_on_the_way():
    pad, values = sums.pad((2000,)), np.full(2000, 10.26)
    passed_on = sums.add(pad, values)
    assert sums.total(sums.add(passed_on, -1e9 * values), pad) == pytest.approx(10.26 * (1 - 1e9), rel=1e-15)
    assert abs(np.mean(passed_on / 2.0**63)) < 0.05 and np.std(passed_on / 2.0**63) == pytest.approx(3**-0.5, rel=0.05)


def numbers_in(key, value):
    if key == "sums":
        return sums.total(value, 0).ravel()  # as a reader without the pad would take it
    return np.ravel(value).astype(float) if np.size(value) and np.asarray(value).dtype.kind in "fi" else np.empty(0)


def secrets_sent(day):
    messages = []
    Pdpgo(outcomes={1: 0.8, 1.1: 0.2}, crew=Crew(partial(Post, tap=messages.append))).plan(day)
    sent = np.unique(np.concatenate([numbers_in(*item) for message in messages for item in message.content.items()]))
    found = []
    for name, unit in day.units.items():
        spec = unit.spec
        private = [
            spec.p_min_kw,
            spec.p_max_kw,
            spec.ramp_kw_per_s,
            spec.ramp_kw(day.period_s),
            spec.min_up_s,
            spec.min_down_s,
        ]
        private += [
            spec.cold_after_s,
            spec.start_cost,
            spec.cold_start_cost,
            *vars(spec.cost).values(),
            2 * spec.cost.quadratic,
        ]
        found += [(name, value) for value in private if math.isfinite(value) and np.isclose(sent, value, 1e-9, 0).any()]
    return found


@pytest.mark.parametrize("seed", range(3))
def test_no_message_holds_a_cost_coefficient_or_a_limit(seed, monkeypatch):
    day = random_day(seed, 3 + seed, periods=12, slow=True)
    assert secrets_sent(day) == []
    monkeypatch.setattr(sums, "pad", lambda shape: np.zeros((2, *shape), np.int64))
    assert secrets_sent(day), "without the pad the first agent's limits show, so this test can fail"
