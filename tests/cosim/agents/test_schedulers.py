import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from cosim.agents.central import Central
from cosim.agents.interface import GroupStatus
from cosim.agents.market.contracts import Appraisal
from cosim.agents.market.winners import best_combination
from cosim.agents.members import Members
from cosim.agents.pdpgo import Pdpgo
from cosim.agents.reach import after_period
from cosim.agents.reserves import available_kw, settle
from cosim.agents.reserves.assignment import assign
from cosim.agents.trees import grow
from cosim.agents.trucaos import Trucaos
from cosim.agents.trucaos_r import TrucaosR, _Combinations
from cosim.agents.trust import Experience, Trust
from cosim.agents.trust.estimators import DeliveryFit
from grid_models.units.spec import Curve, UnitSpec
from tests.cosim.agents.problems import PERIOD_S, broken_limits, cost, plant, problem, random_sets, status, totals

every_scheduler = pytest.mark.parametrize("make", [Trucaos, TrucaosR, Central, Pdpgo])
trusting = pytest.mark.parametrize("make", [Trucaos, TrucaosR, Central])
on_trees = pytest.mark.parametrize("make", [TrucaosR, Central])


def delivering(share, spec, distrust=0.0):
    fit = DeliveryFit(50, spec.p_max_kw)
    for promise_kw in np.linspace(0.2, 1, 5) * spec.p_max_kw:
        fit.add(Experience(promise_kw, (share - 1) * promise_kw))
    return status(spec, trust=Trust(fit.belief(), distrust))


def violation_kw(given, plan):
    required_kw = np.array([group.required_kw for group in given.top.walk()])
    return assign(
        given, {name: p_kw[0] for name, p_kw in plan.items()}, plan.details.branches, required_kw
    ).violation_kw


@every_scheduler
def test_the_cheapest_unit_is_loaded_first_and_the_dearest_turned_down_first(make):
    specs, scheduler = {"dear": plant(10, 3), "cheap": plant(10, 1), "middle": plant(10, 2)}, make()
    plan = scheduler.plan(problem(specs, [5, 25]))
    assert np.array([plan[name] for name in ("cheap", "middle", "dear")]) == pytest.approx(
        np.array([[5, 10], [0, 10], [0, 5]]), abs=1e-4
    )
    later = scheduler.plan(problem(specs, [12, 12], PERIOD_S))
    assert [later[name][0] for name in ("cheap", "middle", "dear")] == pytest.approx([10, 2, 0], abs=1e-4)


@every_scheduler
def test_a_slow_unit_gets_ready_and_a_running_one_stays_on_for_what_is_coming(make):
    specs = {"quick": plant(10, 1), "slow": plant(20, 5, ramp_kw=4)}
    assert totals(make().plan(problem(specs, [8, 8, 21]))) == pytest.approx([8, 8, 21], abs=0.01)
    specs["slow"] = plant(10, 5, p_min_kw=2, min_down_s=3600, initial_kw=2)
    assert totals(make().plan(problem(specs, [5, 5, 18]))) == pytest.approx([5, 5, 18], abs=0.01)
    assert totals(
        make().plan(problem(specs | {"slow": replace(specs["slow"], initial_kw=0)}, [10.5]))
    ) == pytest.approx([10.5], abs=0.01)


@every_scheduler
@pytest.mark.parametrize("seed", range(6))
def test_plan_after_plan_keeps_every_limit_whatever_the_demand(make, seed):
    random, scheduler = np.random.default_rng(seed), make()
    specs = random_sets(random, 4)
    units, done = {name: status(spec) for name, spec in specs.items()}, {name: [] for name in specs}
    for period in range(8):
        plan = scheduler.plan(problem(units, random.uniform(-3, 35, 3), period * PERIOD_S))
        assert not broken_limits(specs, {name: done[name] + plan[name] for name in specs})
        for name, unit in units.items():
            done[name].append(plan[name][0])
            units[name] = after_period(unit, plan[name][0], PERIOD_S)


@pytest.mark.parametrize("seed", range(6))
def test_central_finds_the_optimum_of_trying_every_commitment(seed):
    random = np.random.default_rng(seed)
    specs = {
        name: replace(
            spec,
            ramp_kw_per_s=np.inf,
            p_min_kw=1,
            cost=replace(spec.cost, quadratic=0),
            cold_after_s=1500,
            cold_start_cost=9,
        )
        for name, spec in random_sets(random, 3).items()
    }
    demand_kw, costs = random.uniform(3, 12, 3), []
    for on in np.reshape(list(itertools.product([0, 1], repeat=9)), (-1, 3, 3)):
        if not broken_limits(specs, dict(zip(specs, on * 1.0, strict=True))):
            bounds = [
                (running, running * spec.p_max_kw)
                for spec, row in zip(specs.values(), on, strict=True)
                for running in row
            ]
            prices = np.repeat([spec.cost.linear for spec in specs.values()], 3)
            best = linprog(prices, A_eq=np.tile(np.eye(3), 3), b_eq=demand_kw, bounds=bounds)
            costs += [cost(specs, dict(zip(specs, best.x.reshape(3, 3), strict=True)))] if best.success else []
    plan = Central().plan(problem(specs, demand_kw))
    assert totals(plan) == pytest.approx(demand_kw, abs=1e-4)
    assert cost(specs, plan) == pytest.approx(min(costs), rel=1e-3) == plan.details.figures["expected_cost"]


@every_scheduler
def test_units_with_curved_costs_share_the_load_near_equal_marginal_cost(make):
    specs = {"a": UnitSpec(10, 1, cost=Curve(1, 0, 4)), "b": UnitSpec(10, 1, cost=Curve(2, 0, 4))}
    assert cost(specs, make().plan(problem(specs, [12]))) == pytest.approx(cost(specs, {"a": [8], "b": [4]}), rel=0.01)


@on_trees
@pytest.mark.parametrize("seed", range(4))
def test_a_schedule_can_be_run_on_every_branch_of_its_tree(make, seed):
    random, scheduler = np.random.default_rng(seed), make()
    specs, tree = random_sets(random, 4), grow(random.normal(0, 5, (12, 4)), 0, 4, 6, 4).around(np.full(4, 14.0))
    given = problem(specs, [14] * 4)
    members = Members.of_units(given.units, PERIOD_S, 4, 180, True)
    p_kw = scheduler.allocate(given, "", members, tree, np.array([3.0, 2.0])).p_kw
    assert tree.scenarios > 3
    for path in tree.ancestors(4)[tree.levels[-1]]:
        assert not broken_limits(specs, dict(zip(specs, p_kw[:, path[::-1]], strict=True)))


@on_trees
def test_the_plan_follows_the_branch_that_is_nearest_to_the_present_error(make):
    errors_kw = np.array([[5.0, 5], [-5, -5]] * 3)
    for now_kw in (4, -4):
        plan = make().plan(problem({"a": plant(30, 1)}, [20, 20], errors_kw=errors_kw, error_now_kw=now_kw))
        assert plan["a"] == pytest.approx([20 + 1.25 * now_kw] * 2, abs=1e-4)
        assert plan.details.branches[""].p_kw[0] == pytest.approx([15, 25], abs=1e-4)
    blind = make(trust=False).plan(problem({"a": plant(30, 1)}, [20, 20], errors_kw=errors_kw))
    assert blind["a"] == pytest.approx([20, 20], abs=1e-4)


@trusting
def test_a_weak_unit_is_asked_for_more_unless_trust_is_off(make):
    given = problem({"weak": delivering(0.7, plant(10, 1))}, [4.9])
    assert make().plan(given)["weak"] == pytest.approx([7], abs=0.02)
    assert make(trust=False).plan(given)["weak"] == pytest.approx([4.9], abs=1e-4)


def test_risk_outweighs_a_small_discount_but_not_a_large_one():
    for price, winner in ((0.9, "true"), (0.4, "weak")):
        plan = Trucaos().plan(problem({"weak": delivering(0.7, plant(10, price)), "true": plant(10, 1)}, [5]))
        assert [name for name, p_kw in plan.items() if p_kw[0]] == [winner]


def test_a_unit_is_admitted_as_often_as_it_is_trusted_and_always_when_nobody_else_can_deliver():
    units = {"doubted": status(plant(10, 1), trust=Trust(None, 0.7)), "true": plant(10, 2)}
    admitted = [Trucaos().plan(problem(units, [5], seed=seed))["doubted"][0] > 0 for seed in range(300)]
    assert np.mean(admitted) == pytest.approx(0.3, abs=0.07)
    barred = Trucaos().plan(problem(units | {"doubted": status(plant(10, 1), trust=Trust(None, 1))}, [14]))
    assert barred == {"doubted": [4], "true": [10]}


@pytest.mark.parametrize("seed", range(10))
def test_no_other_combination_of_proposals_gains_more(seed):
    random = np.random.default_rng(seed)
    change_kw, remaining_kw, chances = random.uniform(0, 5, (7, 3)), random.uniform(4, 15, 3), random.uniform(0, 1, 3)

    def miss_kw(rows):
        return np.abs(remaining_kw - change_kw[list(rows)].sum(axis=0)) @ chances

    best_kw = min(miss_kw(rows) for count in range(1, 8) for rows in itertools.combinations(range(7), count))
    assert miss_kw(best_combination(change_kw, np.zeros(7), np.zeros(7), remaining_kw, chances)) == pytest.approx(
        best_kw
    )


def test_between_equal_gains_reserves_decide_before_cost():
    same = np.full((3, 1), 5.0), np.array([0.0, -1, -1]), np.array([1.0, 9, 8])
    assert best_combination(*same, np.array([5.0]), np.ones(1)).tolist() == [2]


def test_the_price_filter_passes_what_is_below_the_usual_price_and_else_the_best():
    prices = np.array([8.0, 9, 12])
    proposals = Appraisal(np.arange(3), np.ones((3, 1)), np.ones(3), prices, np.zeros(3), prices)
    winners = [
        _Combinations(1, 1, 1, *rule).winners(proposals, np.array([3.0]), np.ones(1)).tolist()
        for rule in ((True, 10), (True, 7), (False, 7))
    ]
    assert winners == [[0, 1], [0], [0, 1, 2]]


def test_many_plants_with_linear_costs_are_loaded_as_central_would():
    random = np.random.default_rng(0)
    specs = {str(number): plant(random.uniform(5, 50), random.uniform(6.5, 17.5)) for number in range(150)}
    given = problem(specs, [2000, 1500])
    assert cost(specs, TrucaosR().plan(given)) == pytest.approx(cost(specs, Central().plan(given)), rel=1e-4)


def test_reserves_are_available_assigned_and_violated_as_in_equations_5_to_8():
    specs = {
        "rising": plant(100, 1, 50, initial_kw=40),
        "full": plant(100, 1, initial_kw=97),
        "off": plant(9, 1, p_min_kw=1),
    }
    members = Members.of_units(problem(specs, [0]).units, PERIOD_S, 1, PERIOD_S / 5, True)
    # In a fifth of the period the first can move 10 kW, of which its plan takes 4.
    assert available_kw(members, np.array([[60.0], [97], [0]]), 0.2)[:, :, 0].tolist() == [[6, 3, 0], [14, 97, 0]]
    account = settle(np.array([[[6.0], [3], [-2]], [[30], [10], [0]]]), np.array([12.0, 20]))
    assert account.assigned_kw[:, :, 0].tolist() == [[6, 3, 0], [15, 5, 0]]
    assert (account.violation_kw[:, 0].tolist(), account.violation_below_kw[:, 0].tolist()) == ([3, 0], [2, 0])


@trusting
def test_reserves_are_kept_by_backing_off_or_by_starting_a_unit_but_never_at_the_cost_of_the_demand(make):
    backing_off = {"hydro": plant(50, 1, initial_kw=50), "gas": plant(100, 2, ramp_kw=20, initial_kw=30)}
    starting = {"first": plant(10, 1, p_min_kw=1), "second": plant(10, 2, p_min_kw=1)}
    for specs, demand_kw in ((backing_off, 80), (starting, 8)):
        given = problem(specs, [demand_kw] * 2, required_kw=(10, 0))
        plan, blind = make().plan(given), make().plan(problem(specs, [demand_kw] * 2))
        assert violation_kw(given, plan) < 0.02 and violation_kw(given, blind) > 5
        assert totals(plan) == pytest.approx([demand_kw] * 2, abs=0.02)
    assert totals(make().plan(problem(starting, [19], required_kw=(10, 0)))) == pytest.approx([19], abs=0.01)


@trusting
def test_an_unreliable_units_reserve_counts_for_less(make):
    spinning, spare = plant(20, 1, p_min_kw=1), plant(10, 9, p_min_kw=1)
    assert make().plan(problem({"spinning": spinning, "spare": spare}, [7], required_kw=(9, 0)))["spare"] == [0]
    doubted = problem({"spinning": delivering(0.7, spinning), "spare": spare}, [7], required_kw=(9, 0))
    assert make().plan(doubted)["spare"][0] >= 1


@on_trees
def test_nested_groups_meet_the_demand_near_the_cost_of_one_and_keep_their_own_reserves(make):
    random = np.random.default_rng(2)
    specs = {str(number): plant(random.uniform(20, 60), random.uniform(6, 18), initial_kw=15) for number in range(13)}
    names = list(specs)
    innermost = GroupStatus("c", tuple(names[:3]), required_kw=(25, 10))
    groups = (
        GroupStatus("a", tuple(names[3:5]), (GroupStatus("b", tuple(names[5:8]), (innermost,)),)),
        GroupStatus("d", tuple(names[8:12])),
    )
    given = problem(specs, [380, 200, 320], groups=groups, required_kw=(30, 30))
    plan = make().plan(given)
    assert totals(plan) == pytest.approx([380, 200, 320], abs=0.3) and violation_kw(given, plan) < 0.3
    assert sum(specs[name].p_max_kw - plan[name][0] for name in innermost.units) > 24.9
    assert cost(specs, plan) < 1.04 * cost(specs, Central().plan(problem(specs, [380, 200, 320])))


@every_scheduler
def test_a_cheap_unit_is_started_although_the_running_ones_cover_the_demand(make):
    specs = {
        "cheap": plant(10, 0.2, p_min_kw=2, start_cost=0.5, cold_start_cost=0.5),
        "dear": plant(10, 0.4, p_min_kw=3, initial_kw=8),
    }
    plan = make().plan(problem(specs, [11] * 4))
    assert plan["cheap"] == pytest.approx([8] * 4, abs=0.01)


@on_trees
def test_a_group_is_not_asked_for_less_than_its_smallest_unit_can_give(make):
    specs = {"a": plant(10, 1, p_min_kw=2), "b": plant(10, 2, p_min_kw=2), "c": plant(8, 3, p_min_kw=3)}
    plan = make().plan(problem(specs, [10.5], groups=(GroupStatus("n", ("a",)), GroupStatus("s", ("b", "c")))))
    assert [p_kw[0] for p_kw in plan.values()] == pytest.approx([8.5, 2, 0], abs=0.01)


def test_a_barred_machine_is_not_stopped_by_chance():
    running = status(plant(10, 1, p_min_kw=2, initial_kw=6), trust=Trust(None, 1))
    assert Trucaos().plan(problem({"barred": running, "other": plant(10, 2)}, [6, 6]))["barred"] == [6, 6]


@every_scheduler
def test_without_units_there_is_an_empty_plan(make):
    assert make().plan(problem({}, [5, 5])) == {}
