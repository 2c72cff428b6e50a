import math
from dataclasses import replace

import numpy as np
import pandapower.topology
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from benchmarks.pricing import instance, solved
from cosim.agents.local_pricing.congestion import CongestionAgent
from cosim.agents.local_pricing.devices import Devices
from cosim.agents.local_pricing.market import Market
from cosim.planning import first_problem
from grid_models.units.spec import CellSpec, UnitSpec
from tests.cosim.agents.problems import problem, status
from tests.support import cli, cli_json

NAME, NOON = "european-lv-market", {"start": "2026-06-15T10:00:00Z", "duration": "4h", "scheduler.horizon": 6}


def battery(content_kwh=5.0):
    return status(UnitSpec(4, charge_max_kw=4, cells=CellSpec(10, 5, 0.9)), store_kwh=content_kwh)


def roof(offered_kw):
    return status(UnitSpec(9, curtailed=True), offered_kw=(offered_kw,))


def opened(units, fixed_kw=0.0, limit_kw=math.inf, children=()):
    agent = CongestionAgent(Devices(units, [1] * len(units), problem({}, [0]), False), np.array([fixed_kw]), children)
    agent.low_kw[:], agent.high_kw[:] = -limit_kw, limit_kw
    agent.begin(np.zeros(1))
    agent.open(0)
    return agent


def test_a_battery_answers_as_in_the_papers_figure_3():
    prices = np.array([0, 0.225, 0.45, 0.5, 0.5 / 0.9, (1 + 0.5 / 0.9) / 2, 1])
    assert opened([battery()]).answer(prices) == pytest.approx([-4, -2, 0, 0, 0, 2, 4])
    assert opened([battery(10.0)]).answer(prices)[0] == opened([battery(0.0)]).answer(prices)[-1] == 0


@settings(max_examples=60)
@given(
    st.lists(st.floats(0, 9), max_size=4),
    st.lists(st.sampled_from([0.0, 0.3, 5.0, 9.9, 10.0]), max_size=3),
    st.floats(-25, 25),
    st.floats(0.5, 20),
)
def test_the_price_search_ends_on_plateaus_and_steps_and_keeps_the_limit_where_that_can_be_done(
    suns_kw, contents_kwh, fixed_kw, limit_kw
):
    agent = opened([*map(roof, suns_kw), *map(battery, contents_kwh)], fixed_kw, limit_kw)
    free_kw = agent._total_kw(np.array([0.5]))[0]
    least_kw = fixed_kw - sum(min(4, (10 - each) / 0.9 / 0.25) for each in contents_kwh)
    most_kw = fixed_kw + sum(suns_kw) + sum(min(4, each * 0.9 / 0.25) for each in contents_kwh)
    flow_kw = agent.offer(0.5)
    assert flow_kw == pytest.approx(fixed_kw + agent.devices.p_kw.sum())
    assert flow_kw <= max(limit_kw, least_kw) + 1e-3
    if max(suns_kw, default=0) < 2 * limit_kw:  # else switching one off can cross the whole band
        assert flow_kw >= min(-limit_kw, most_kw) - 1e-2
    assert abs(free_kw) > limit_kw or (agent.prices[0], flow_kw) == (0.5, pytest.approx(free_kw))


def test_a_points_members_follow_from_the_topology():
    scenario = cosim.load_scenario(NAME)
    feeder, net = scenario.scheduler().feeder, scenario.grid.grid.net
    paths = pandapower.topology.nx.shortest_path(pandapower.topology.create_nxgraph(net), net.ext_grid.bus.iloc[0])
    for point in feeder.points[1:]:
        line = net.line[net.line.name == scenario.settings.scheduler.congestion[point.name].at].iloc[0]
        assert list(point.buses) == [{line.from_bus, line.to_bus} <= set(paths[bus]) for bus in net.bus.index]
    parents = {point.name: feeder.points[point.parent].name for point in feeder.points[1:]}
    assert [parents[name] for name in ("far_end", "east", "trunk")] == ["east", "trunk", "market"]


@pytest.mark.parametrize("keys", [{}, {"scheduler.target": "usual"}, {"start": "2026-01-15T00:00:00Z"}])
def test_local_prices_differ_from_the_markets_only_below_a_congested_point(keys):
    scenario = cosim.load_scenario(NAME, keys | {"scheduler.congestion.far_end.limit_kw": 7})
    scheduler, first = scenario.scheduler(), first_problem(scenario)
    outlook = scheduler.feeder.outlook(first, blended=True)
    market = Market(scheduler.feeder, first, outlook, scheduler._bounds_kw(first, outlook), True)
    market.clear()
    differences = 0
    for point, agent in zip(scheduler.feeder.points[1:], market.agents[1:], strict=True):
        differs = agent.prices != market.agents[point.parent].prices
        switched_off = (agent.prices < 0.01) & differs  # PV's step may leave the flow below the limit
        assert (np.abs(agent.flow_kw[differs & ~switched_off]) > point.limit_kw - 1e-3).all()
        differences += differs.sum()
    assert differences


def test_forecasts_blend_from_the_known_to_the_average_by_equations_17_and_18():
    scenario = cosim.load_scenario(NAME, NOON)
    first, unit = first_problem(scenario), scenario.settings.units["pv_1"]
    offered_kw = scenario.scheduler().feeder.outlook(first, blended=True).units["pv_1"].offered_kw
    for hour, p_kw in enumerate(offered_kw):
        actual, usual = (scenario.series[name].mean(3600 * hour, 3600 * hour + 3600) for name in ("sun", "usual_sun"))
        assert p_kw == pytest.approx(unit.factor * (actual + math.sqrt(hour / 5) * (usual - actual)))


def test_no_solver_loses_less_than_the_one_that_knows_the_future():
    losses_kwh = solved(instance(9, 9))
    assert losses_kwh.pop("congested") < 24 and all(
        0 < losses_kwh["perfect"] <= each + 1e-3 for each in losses_kwh.values()
    )
    assert losses_kwh["local prices"] < min(1.5 * losses_kwh["receding"], losses_kwh["without foresight"])


def test_a_round_starts_from_the_measured_states_of_charge():
    scenario = cosim.load_scenario(NAME, NOON | {"start": "2026-06-15T12:00:00Z", "scheduler.power_flow": False})
    first = first_problem(scenario)
    full = {name: replace(unit, store_kwh=10.8) for name, unit in first.units.items() if unit.spec.cells}
    for units, charges in ((first.units, True), ({**first.units, **full}, False)):
        plan = scenario.scheduler().plan(replace(first, units=units))
        assert any(plan[name][0] < -0.01 for name in full) == charges


def test_the_bundled_day_breaks_a_limit_without_control_and_passes_with_it():
    assert cli("plan", NAME, "--out", "wild.csv", "--set", "scheduler.type=uncontrolled").exit_code == 0
    status, answer = cli_json("validate", NAME, "wild.csv")
    assert status == 1 and "voltage" in {each["kind"] for each in answer["violations"]}
    assert cli("plan", NAME, "--out", "plan.csv").exit_code == cli("validate", NAME, "plan.csv").exit_code == 0


def test_the_power_flow_tightens_limits_that_sums_of_powers_would_keep_also_on_ieees_profiles(shared_data):
    keys = NOON | {"grid.profiles": str(shared_data / "european-lv" / "Load Profiles"), "grid.limits.vm_max_pu": 1.085}
    for power_flow in (False, True):
        scenario = cosim.load_scenario(NAME, keys | {"scheduler.power_flow": power_flow})
        assert cosim.plan(scenario, out=f"{power_flow}.csv").ok
        assert cosim.validate(scenario, f"{power_flow}.csv").ok == power_flow


@pytest.mark.parametrize("reference", ["null", "receding"])
def test_a_limit_that_cannot_be_met_gives_the_best_schedule_and_names_point_and_hour(reference):
    keys = ["start=2026-01-15T17:00:00Z", "duration=2h", "scheduler.horizon=2", "fleets.battery.count=1"]
    keys += ["scheduler.congestion.far_end.limit_kw=0.5", f"scheduler.reference={reference}"]
    result = cli("plan", NAME, "--out", "plan.csv", *(each for key in keys for each in ("--set", key)))
    assert result.exit_code == 1 and "18:00" in result.stdout and "far_end exceeds its limit of 0.5" in result.stdout


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("scheduler.congestion.west.at=LINE2866", "LINE286"),
        ("scheduler.congestion.west.at=LINE287", "is there too"),
        ("fleets.battery.count=56", "only 55 loads"),
        ("units.battery_1.household=LOAD99", "no load 'LOAD99'"),
        ("scheduler.type=merit-order", "cannot dispatch a"),
    ],
)
def test_mistakes_are_named(key, words):
    result = cli("check", NAME, "--set", key)
    assert result.exit_code == 2 and words in result.stderr


def test_the_bundled_battery_charges_over_sunspec_and_the_grid_stays_within_its_limits():
    keys = NOON | {"duration": "2h", "step": "10min", "units.battery_1.household": "LOAD53"}
    run = cosim.run(cosim.load_scenario(NAME, keys), mode="emulated", speed="max")
    signals = run.signals
    assert run.ok and signals["inverter.p_kw"].min() < -0.5 and signals["inverter.store_kwh"].iloc[-1] > 6
    assert (signals["inverter.p_kw"].shift(-1) - signals["battery_1.p_set_kw"]).abs().max() < 0.01
