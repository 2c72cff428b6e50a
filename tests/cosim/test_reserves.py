import numpy as np
import pytest

import cosim
from benchmarks.loop import closed_loop
from cosim.testing import expect
from tests.support import OutsideGenset, genset_scenario, run_until, write

SCHEDULERS = ["merit-order", "trucaos", "trucaos-r", "central"]
IMBALANCE = "scheduler.imbalance_kw"


def lab(overrides=None):
    write("demand.csv", "time_s,load_kw\n0,8\n100,10\n130,5\n160,8\n1000,8\n")
    path = write(
        "lab.yaml",
        """
        version: 1
        duration: 10min
        step: 1s
        grid: {model: ieee14}
        series:
          demand: {file: demand.csv}
          guess: {value: 8}
        units:
          cheap: &set {type: diesel, bus: 9, p_min_kw: 1, p_max_kw: 12, ramp_kw_per_s: 0.5, lag: 1s, cost: {linear: 1}}
          dear: {<<: *set, start_time: 10s, cost: {linear: 2}}
        scheduler: {type: merit-order, demand: demand, forecast: guess, period: 5min}
        reserves:
        """,
    )
    return cosim.run(cosim.load_scenario(path, overrides))


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_the_imbalance_is_balanced_between_plans_and_the_adjustments_become_the_next_requirement(scheduler):
    run = lab({"scheduler.type": scheduler, "scheduler.trust": False})
    for start_s, end_s in ((30, 100), (115, 130), (150, 160), (175, 300), (330, 600)):
        expect(run, IMBALANCE).between(start_s, end_s).stays_at(0, tolerance=0.01)
    expect(run, "cheap.p_plan_kw").between(0, 300).stays_at(8, tolerance=0.01)
    expect(run, "cheap.p_set_kw").changes_at_most(1)
    for side, p_kw in (("up", 2), ("down", 3)):
        expect(run, f"scheduler.reserve_required_{side}_kw").between(0, 300).stays_at(0)
        expect(run, f"scheduler.reserve_required_{side}_kw").between(300).stays_at(p_kw, tolerance=0.01)
        expect(run, f"cheap.reserve_{side}_kw").between(300).stays_at(p_kw, tolerance=0.01)


def test_without_the_section_nothing_is_balanced():
    run = lab({"reserves": None})
    expect(run, IMBALANCE).between(115, 130).stays_at(-2, tolerance=0.01)
    assert not [column for column in run.signals if "reserve" in column]


def test_an_adjustment_is_forgotten_after_the_window():
    run = lab({"reserves.window": "150s"})
    expect(run, "scheduler.reserve_required_up_kw").stays_at(0)
    expect(run, "scheduler.reserve_required_down_kw").between(300).stays_at(3, tolerance=0.01)


def test_a_fixed_schedule_is_balanced_in_proportion_to_the_assigned_reserves_of_the_chosen_units():
    write("plan.csv", "time_s,cheap.p_kw,dear.p_kw\n0,6,2\n600,6,2\n")
    keys = {"scheduler.type": "fixed", "scheduler.file": "plan.csv", "reserves.up_kw": 4}
    row = lab(keys | {"units.cheap.initial_kw": 6, "units.dear.initial_kw": 2}).signals.iloc[125]
    assert (row["cheap.reserve_up_kw"], row["dear.reserve_up_kw"]) == pytest.approx((1.5, 2.5))
    assert (row["cheap.adjustment_kw"], row["dear.adjustment_kw"]) == pytest.approx((0.75, 1.25), abs=0.01)
    run = lab(keys | {"reserves.units": ["dear"], "reserves.deadband_kw": 0.5})
    expect(run, "cheap.adjustment_kw").stays_at(0)
    expect(run, IMBALANCE).between(115, 130).stays_at(-0.5, tolerance=0.01)


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_a_unit_that_falls_silent_is_covered_before_the_next_plan_by_starting_another(scheduler):
    keys = {
        "scheduler.type": scheduler,
        "faults.x": {"type": "under-delivery", "target": "cheap", "at": 180, "share": 0},
    }
    run = lab(keys)
    expect(run, IMBALANCE).between(250, 300).stays_at(0, tolerance=0.05)
    expect(run, "dear.state").between(220).stays_at("running")
    expect(run, IMBALANCE).between(360).stays_at(0, tolerance=0.05)
    assert list(run.events["kind"]).count("standby") == 1
    expect(lab(keys | {"reserves.standby": False}), IMBALANCE).between(190, 300).stays_at(-8, tolerance=0.01)


def test_a_standby_unit_stops_with_the_first_plan_that_can_do_without_it():
    run = lab(
        {
            "faults.x": {"type": "under-delivery", "target": "cheap", "at": 180, "for": 60, "share": 0},
            "reserves.schedule": False,
        }
    )
    expect(run, "dear.state").between(220, 300).stays_at("running")
    expect(run, "dear.state").between(330).stays_at("off")


def test_what_the_grid_guard_withholds_from_one_unit_goes_to_another():
    far_apart = {"units.cheap.bus": 14, "units.cheap.scale": 20000, "units.dear.bus": 2, "reserves.up_kw": 10}
    run = lab(far_apart | {"safety.grid_guard": True, "series.demand": {"value": 8}})
    assert run.summary["grid_guard_cuts"] and run.signals["cheap.p_kw"].max() < 6.5
    expect(run, IMBALANCE).between(90).stays_at(0, tolerance=0.05)


def test_late_readings_do_not_make_the_balancing_swing():
    points = {
        "p_kw": {"register": "holding", "address": 0, "type": "float32"},
        "p_set_kw": {"register": "holding", "address": 2, "type": "float32", "access": "write"},
    }
    run = lab({
        "devices.genset": {"url": "modbus://127.0.0.1:5020", "timeout": 9, "stale_after": 9, "points": points},
        "units.cheap.device": "genset",
        "faults.late": {"type": "delay", "target": "genset", "by": 5},
        "faults.weak": {"type": "under-delivery", "target": "cheap", "share": 0.8},
    })  # fmt: skip
    expect(run, IMBALANCE).between(220, 300).stays_at(0, tolerance=0.02)


def test_a_group_balances_its_own_meters_and_the_others_help_only_when_it_cannot():
    write("pv.csv", "time_s,pv_kw\n0,8\n100,7\n200,0\n1000,0\n")
    run = lab({
        "series.demand": {"value": 26}, "scheduler.forecast": "demand", "series.pv": {"file": "pv.csv"},
        "units.pv": {"type": "meter", "bus": 9, "series": "pv", "forecast": "guess"},
        "units.cheap.p_max_kw": 20, "units.cheap.initial_kw": 13, "units.cheap.cost": {"quadratic": 1},
        "units.dear.initial_kw": 5, "units.dear.p_max_kw": 8, "units.dear.cost": {"quadratic": 2},
        "scheduler.type": "trucaos-r", "scheduler.groups": {"village": ["dear", "pv"]},
    })  # fmt: skip
    early, late = run.signals.iloc[190], run.signals.iloc[290]
    assert (early["dear.adjustment_kw"], early["cheap.adjustment_kw"]) == pytest.approx((1, 0), abs=0.01)
    assert late["dear.p_kw"] == pytest.approx(8) and late[IMBALANCE] == pytest.approx(0, abs=0.01)


def test_the_sudden_breakdown_of_an_outside_device_is_covered_before_the_next_plan():
    keys = {
        "series.demand": {"value": 6},
        "units.spare": {"type": "diesel", "bus": 13, "p_min_kw": 1, "p_max_kw": 10, "cost": {"linear": 1}},
        "scheduler": {"type": "trucaos", "demand": "demand", "period": "10min"},
        "reserves": {"response": "200ms"},
    }
    with OutsideGenset(share=1) as genset:

        def covered(signals):
            if signals["diesel.p_kw"] == 6 and genset.share:
                genset.share = 0
                genset.deliver(0)
            return signals["diesel.p_kw"] == 0 and signals["spare.p_kw"] > 5.9

        run = run_until(genset_scenario(genset.url), covered, keys, arm=True)
    assert run.signals["spare.p_plan_kw"].max() == 0 and run.signals[IMBALANCE].min() == pytest.approx(-6)


def test_173_plants_meet_demand_and_reserves_near_the_central_cost():
    tight = {"duration": "90min", "reserves.up_kw": 60000}
    variants = {}, {"scheduler.type": "central"}, {"reserves.schedule": False}
    ours, central, blind = (closed_loop("avpp-reserves", tight | keys)[0].mean() for keys in variants)
    assert ours["scheduler.expected_miss_kw"] < 5 and ours["scheduler.scenarios"] > 1.5
    assert ours["scheduler.reserve_violation_kw"] < 0.01 * blind["scheduler.reserve_violation_kw"]
    assert 1 < ours["scheduler.expected_cost"] / central["scheduler.expected_cost"] < 1.03


def test_a_hierarchy_of_the_173_plants_runs_and_its_plan_passes_validation():
    scenario = cosim.load_scenario("avpp-reserves", {"duration": "45min", "scheduler.split": [3, 2]})
    run, plan = cosim.run(scenario), cosim.plan(scenario)
    assert run.ok and len(run.summary["units"]) == 173 + 350
    assert np.abs(run.signals[IMBALANCE]).mean() < 0.01 * run.signals["scheduler.demand_kw"].mean()
    assert plan.ok and cosim.validate(scenario, plan.schedule).ok
