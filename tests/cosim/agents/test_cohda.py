import math
import random
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from benchmarks.coalitions import as_product, chps, gap, unsampled_kw
from cosim.agents.cohda import Cohda, shapley
from cosim.agents.cohda.credit import WHOLE, Credit
from cosim.agents.cohda.space import Space
from cosim.agents.crew import Crew
from cosim.agents.post import Post
from cosim.agents.uncontrolled import Uncontrolled
from cosim.planning import first_problem
from grid_models.units.checks import breaches
from grid_models.units.machine import Machine
from tests.support import blocks, cli, cli_json, write

MIXED = """
version: 1
start: 2026-02-10T00:00:00Z
duration: 24h
step: 5min
grid: {model: ieee14}
series: {demand: {value: 6}, sun: {synthetic: sun, scale: 5}}
units:
  diesel: {type: diesel, bus: 9, p_min_kw: 2, p_max_kw: 10, ramp_kw_per_s: 0.003, min_up: 80min, min_down: 50min}
  chp: {type: chp, bus: 9, p_min_kw: 1.3, p_max_kw: 4.7, heat_min_kw: 4, heat_max_kw: 12.6, min_up: 1h, min_down: 30min,
        store: {capacity_kwh: 25, loss_percent_per_h: 1}, house: {}}
  pump: {type: heat_pump, bus: 9, p_min_kw: 1, p_max_kw: 3, min_up: 30min, store: {capacity_kwh: 15}, house: {}}
  boiler: {type: boiler, bus: 9, p_min_kw: 6, p_max_kw: 6, store: {capacity_kwh: 10}, house: {loss_kw_per_k: 0}}
  battery: {type: battery, bus: 9, p_max_kw: 4, charge_max_kw: 3, min_percent: 10, store: {capacity_kwh: 10}}
  car: {type: ev, bus: 9, p_min_kw: 1.4, p_max_kw: 11, arrival: "08:00", departure: "16:30", energy_kwh: 20}
  roof: {type: pv, bus: 9, p_max_kw: 5, series: sun}
scheduler: {type: cohda, demand: demand, horizon: 96, samples: 200}
"""


def assert_operable(scenario, name, p_kw):
    """By the checks of `validate`, and on the model that runs in the loop."""
    unit, spec = scenario.rig.units[name], scenario.task.specs[name]
    series = unit.stand_in_kw if spec.curtailed else unit.heat_demand_kw
    means_kw = np.array([series.mean(900 * at, 900 * at + 900) for at in range(len(p_kw))])
    assert not list(breaches(spec, np.full(len(p_kw), 900.0), np.round(p_kw, 6), means_kw)), name
    machine = Machine(spec, "", unit.heat_demand_kw.at)
    for period, machine.setpoint_kw in enumerate(p_kw, 1):
        machine.advance_to(900.0 * period)
        assert machine.state == "running" or not machine.setpoint_kw, name
    assert not (store := machine.store or machine.cells) or store.unmet_kwh < 1e-4, name
    assert not machine.store or machine.store.surplus_kwh == 0, name


@pytest.mark.parametrize("seed", range(2))
def test_whatever_a_decoder_returns_is_operable_on_the_units_model(seed):
    scenario, draw = cosim.load_scenario(write("mixed.yaml", MIXED), {"seed": seed}), np.random.default_rng(seed)
    problem = first_problem(scenario)
    for name, unit in problem.units.items():
        space = Space(unit, problem, 200)
        assert len(np.unique(space.samples_kw, axis=0)) > 100
        for wish_kw in (np.full(96, 99.0), np.full(96, -99.0), np.zeros(96), draw.normal(0, 6, 96)):
            nearest_kw = space.nearest(wish_kw, slice(0, 96))
            assert (
                np.linalg.norm(nearest_kw - wish_kw) < np.linalg.norm(space.samples_kw - wish_kw, axis=1).min() + 0.01
            )
            assert_operable(scenario, name, space.operable(nearest_kw, nearest_kw))
            assert_operable(scenario, name, space.by_support_vectors(wish_kw, slice(0, 96)))
            assert_operable(scenario, name, space.by_model(wish_kw[30:60], slice(30, 60), nearest_kw))


@pytest.mark.parametrize("keys", [{}, {"decoder": "support-vector", "polish": False}], ids=["nearest", "vectors"])
def test_every_planned_schedule_is_operable(keys):
    scenario = cosim.load_scenario(write("mixed.yaml", MIXED), {f"scheduler.{key}": keys[key] for key in keys})
    plan = cosim.plan(scenario, out="plan.csv")
    for name in scenario.task.specs:
        assert_operable(scenario, name, plan.schedule[f"{name}.p_kw"].to_numpy())
    assert cosim.validate(scenario, "plan.csv").ok
    assert (plan.schedule.sum(axis=1) - 6).abs().mean() < (1.5 if keys else 0.1)


@pytest.fixture(scope="module")
def fleet():
    problem = chps(16, 3, 48)
    return replace(problem, demand_kw=tuple(unsampled_kw(problem).sum(axis=0).tolist()))


def error_percent(problem, plan):
    return 100 * np.abs(np.sum(list(plan.values()), axis=0) / problem.demand_kw - 1).mean()


@pytest.mark.parametrize("delay", [0, 3, 50])
def test_it_converges_under_delayed_and_reordered_messages_and_notices_the_end(fleet, delay):
    posts = []

    def make_post(agents):
        posts.append(Post(agents, "seed", delay))
        return posts[-1]

    plan = Cohda(samples=500, polish=False, crew=Crew(make_post)).plan(fleet)
    assert error_percent(fleet, plan) == pytest.approx(plan.details.figures["error_percent"], abs=0.01)
    assert error_percent(fleet, plan) < 7 and posts[0].quiet
    assert len({agent._memory.error for agent in posts[0].agents.values()}) == 1
    assert error_percent(fleet, Cohda(samples=500, crew=Crew(make_post)).plan(fleet)) < 0.1


@pytest.mark.parametrize("after", [0, 40, 300])
def test_the_others_make_up_for_an_agent_that_drops_out(fleet, after):
    class Losing(Post):
        def deliver(self):
            if self.sent > after:
                self.agents.pop("chp_5", None)
            return super().deliver()

    plan = Cohda(samples=500, crew=Crew(Losing)).plan(fleet)
    assert not any(plan["chp_5"]) and error_percent(fleet, plan) < 1


def test_any_deadline_gives_an_operable_result_that_is_no_worse_than_none(fleet, monkeypatch):
    errors, posts = [], []
    monkeypatch.setattr("cosim.agents.cohda.time.monotonic", lambda: posts[-1].sent if posts else 0)
    for messages in (1, 60, 200, 600, 10**6):
        posts.clear()
        scheduler = Cohda(samples=200, time_limit=messages, crew=Crew(lambda a: posts.append(Post(a)) or posts[-1]))
        plan = scheduler.plan(fleet)
        for name, unit in fleet.units.items():
            heat_kw = np.array(unit.heat_demand_kw)
            assert not list(breaches(unit.spec, np.full(48, 900.0), np.round(plan[name], 6), heat_kw))
        errors.append(np.linalg.norm(np.sum(list(plan.values()), axis=0) - fleet.demand_kw))
    alone = np.linalg.norm(np.sum(list(Uncontrolled().plan(fleet).values()), axis=0) - fleet.demand_kw)
    assert max(errors) <= alone + 1e-3 and errors[-1] < 0.1 < errors[3] < alone / 1.5


@given(st.lists(st.integers(1, 9), max_size=40), st.randoms())
def test_credit_is_whole_only_when_all_of_it_is_back(splits, draw):
    parts = [WHOLE]
    for count in splits:
        parts += parts.pop(draw.randrange(len(parts))).split(count)
    draw.shuffle(parts)
    returned = Credit()
    for part in parts:
        assert returned != WHOLE
        returned = returned.plus(part)
    assert returned == WHOLE


@pytest.mark.parametrize("case", [(4, 8, 0), (5, 3, 2)], ids=["schedules", "coalitions"])
def test_the_agents_come_near_the_enumerated_optimum_and_never_beat_it(case):
    found = [gap(dict(zip(("units", "samples", "products", "seed"), (*case, seed), strict=True))) for seed in range(4)]
    assert all(each["gap (%)"] > -1e-3 for each in found)
    assert sum(each["gap (%)"] for each in found) < 0.15 * sum(f["mean choice (%)"] - f["optimum (%)"] for f in found)


@pytest.mark.parametrize("seed", range(3))
def test_boilers_and_heat_pumps_sort_themselves_into_the_products_made_for_them(seed):
    """Half an hour of high power in the morning, and four hours of low power in the evening."""
    text = """
    version: 1
    start: 2026-01-15T00:00:00Z
    duration: 24h
    step: 15min
    grid: {model: ieee14}
    fleets:
      boiler:
        count: 6
        unit: {type: boiler, bus: 9, p_min_kw: 6, p_max_kw: 6, house: {loss_kw_per_k: 0},
               store: {capacity_kwh: {between: [7, 9]}, initial_percent: {between: [30, 50]}}}
      pump:
        count: 6
        unit: {type: heat_pump, bus: 9, p_min_kw: 2, p_max_kw: 2, min_up: 1h, house: {loss_kw_per_k: 0.25},
               store: {capacity_kwh: {between: [25, 35]}}}
    scheduler:
      type: cohda
      horizon: 96
      samples: 500
      products:
        morning: {p_kw: -36, at: 8h, for: 30min}
        evening: {p_kw: -12, at: 17h, for: 4h}
    """
    plan = cosim.plan(cosim.load_scenario(write("heat.yaml", text), {"seed": seed}))
    assert plan.results["coalitions"] == {
        "morning": {"members": [f"boiler_{number}" for number in range(1, 7)]},
        "evening": {"members": [f"pump_{number}" for number in range(1, 7)]},
    }


def test_exact_shapley_values_are_the_mean_gain_over_all_orders():
    worths = np.random.default_rng(0).random(32)

    def worth(subsets):
        return (worths - worths[0])[subsets @ (1 << np.arange(5))]

    gains = np.zeros(5)
    for order in permutations(range(5)):
        gains[list(order)] += np.diff(worths[np.cumsum([0, *(1 << each for each in order)])])
    assert shapley.exact(worth, 5) == pytest.approx(gains / math.factorial(5))


@pytest.mark.parametrize("seed", range(2))
def test_shares_sum_to_the_surplus_are_equal_for_equals_and_sample_well(seed, monkeypatch):
    problem = chps(11, seed, 24)
    problem = replace(problem, units={**problem.units, "twin": problem.units["chp_4"]})
    products, shares = [as_product("all", problem, np.full(24, 36.0), (0, 24))], []
    for most_exact in (12, 0):
        monkeypatch.setattr(shapley, "MOST_EXACT", most_exact)
        shares.append(Cohda(products, samples=300).plan(problem).details.results["coalitions"]["all"]["shares"])
    for each in shares:
        assert len(each) == 12 and sum(each.values()) == pytest.approx(100) and each["twin"] == each["chp_4"]
    exact, sampled = (np.array([each[name] for name in problem.units]) for each in shares)
    assert np.ptp(exact) > 1 and 0 < np.abs(exact - sampled).max() < 0.5


def test_a_unit_stays_out_where_it_is_not_needed(fleet):
    plan = Cohda([as_product("small", fleet, np.full(48, 4.0), (8, 16))], samples=300).plan(fleet)
    assert 1 <= len(plan.details.coalitions["small"]) <= 3 and not plan.details.unmet


def test_it_plans_again_only_when_the_measurements_leave_the_plan():
    keys = {"duration": "4h", "step": "5min", "scheduler.horizon": 16, "scheduler.samples": 200, "grid.profiles": None}
    keys |= {"scheduler.products": {"base": {"p_kw": 16}}, "fleets.chp.count": 8}
    calm = cosim.run(cosim.load_scenario("chp-coalitions", keys), out="calm").signals
    assert calm["scheduler.negotiated"].sum() == 3
    member = random.Random(0).choice([name for name in calm.filter(like=".coalition") if calm[name].iloc[0]])
    member = member.removesuffix(".coalition")
    broken = {f"units.{member}.breakdown": {"at": ["62min"]}}
    signals = cosim.run(cosim.load_scenario("chp-coalitions", keys | broken), out="broken").signals
    assert signals["scheduler.negotiated"].iloc[13] == 1 and signals[f"{member}.coalition"].iloc[-1] == 0
    assert (signals["scheduler.base_delivered_kw"].iloc[18:] - 16).abs().median() < 0.2


def test_the_bundled_plan_passes_the_power_flow_and_a_product_out_of_reach_is_named():
    status, answer = cli_json("plan", "chp-coalitions", "--out", "plan.csv", "--set", "scheduler.samples=300")
    assert status == 0 and cli("validate", "chp-coalitions", "plan.csv").exit_code == 0
    shares = {name: sum(each["shares"].values()) for name, each in answer["results"]["coalitions"].items()}
    assert shares == pytest.approx({"base": 20, "morning": 9, "evening": 14})
    small = ("--set", "fleets.chp.count=2", "--set", "scheduler.samples=50")
    result = cli("plan", "chp-coalitions", "--out", "small.csv", *small)
    assert result.exit_code == 1 and "the product base is missed by" in result.stdout


def test_the_bundled_chp_follows_its_coalitions_plan_over_modbus():
    keys = {"duration": "3h", "step": "5min", "scheduler.horizon": 12, "scheduler.samples": 100, "fleets.chp.count": 3}
    keys |= {"scheduler.products": {"base": {"p_kw": 9.5}}}
    run = cosim.run(cosim.load_scenario("chp-coalitions", keys), mode="emulated", speed="max")
    assert run.ok and (run.signals["chp_1.coalition"] == 1).all()
    assert (run.signals["controller.p_kw"].shift(-1) - run.signals["chp_1.p_plan_kw"]).abs().max() < 0.02
    assert (run.signals["scheduler.base_delivered_kw"].iloc[1:] - 9.5).abs().max() < 0.05


def test_a_battery_takes_the_surplus_before_pv_is_curtailed():
    home = write("home.yaml", "version: 1\nduration: 24h\nstep: 15min\n" + blocks("docs/units.md", "yaml")[0])
    keys = {
        "start": "2026-06-15T08:00:00Z",
        "units.car": None,
        "units.pump": None,
        "units.battery.store.initial_percent": 0,
    }
    keys |= {"series.need": {"value": -0.0}, "units.base": {"type": "load", "household": "LOAD1", "series": "base"}}
    keys |= {"series.base": {"value": 0.6}, "units.base.forecast": "base"}
    scenario = cosim.load_scenario(home, keys | {"scheduler": {"type": "cohda", "demand": "need", "horizon": 96}})
    plan = cosim.plan(scenario)
    assert plan.ok and plan.results["error_kw"] < 0.01 and plan.schedule["battery.p_kw"].iloc[60] == pytest.approx(0.6)
