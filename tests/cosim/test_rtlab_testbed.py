import threading

import pytest

import cosim
from benchmarks.commitment import STEADY_KW, STEPPED_KW, three_sets
from cosim.agents.pdpgo import Pdpgo
from cosim.testing import expect
from tests.support import cli_json, free_port, genset_scenario, run_until

IMBALANCE = "scheduler.imbalance_kw"
#: The bundled day's three breakdowns within two hours. Those that are left can give 26.505 kW.
EVENTFUL = {
    "duration": "2h",
    "series.demand": {"value": 30},
    "faults.first.at": "10min",
    "faults.second.at": "45min",
    "faults.third.at": "85min",
    "scheduler.horizon": 4,
}


def test_one_stage_planning_costs_more_and_fails_on_a_step_that_the_full_horizon_meets():
    (full, none), (myopic, also_none) = three_sets(STEADY_KW, 24), three_sets(STEADY_KW, 1)
    assert none.empty and also_none.empty and myopic > 1.005 * full
    assert three_sets(STEPPED_KW, 24)[1].empty and [time.hour for time in three_sets(STEPPED_KW, 1)[1].index] == [16]


def test_a_demand_that_cannot_be_met_gives_the_best_schedule_and_each_shortfall():
    settings = ["--set", "series.demand={value: 50}", "--duration", "1h", "--out", "plan.csv"]
    status, result = cli_json("plan", "rtlab-testbed", *settings)
    assert status == 1 and [each["shortfall_kw"] for each in result["shortfalls"]] == pytest.approx([50 - 42.75] * 3)
    assert cli_json("validate", "rtlab-testbed", "plan.csv")[0] == 0


@pytest.mark.parametrize("mode", ["model", "emulated"])
def test_three_breakdowns_leave_the_demand_met_as_far_as_capacity_allows(mode):
    scada = {"servers.scada.url": f"opc.tcp://127.0.0.1:{free_port()}"}
    run = cosim.run(cosim.load_scenario("rtlab-testbed", EVENTFUL | scada), mode=mode, speed="max")
    for start, end, imbalance_kw in (
        ("3min", "10min", 0),
        ("13min", "45min", 0),
        ("50min", "85min", 0),
        ("88min", "2h", -3.495),
    ):
        expect(run, IMBALANCE).between(start, end).stays_at(imbalance_kw, tolerance=0.01)
    switches = run.events[run.events["kind"] == "contingency"]
    assert run.ok and list(switches["unit"]) == ["diesel_3", "diesel_2", "diesel_6"]
    assert run.summary["devices"]["rtlab"]["against_power_flow"]["v14"]["max_abs"] < 1e-5
    assert run.signals["rtlab.v14"].nunique() > 3


def test_the_loop_switches_to_the_contingency_without_waiting_for_a_plan(monkeypatch):
    first, plan = threading.Event(), Pdpgo.plan

    def only_once(self, problem):
        if first.is_set():
            raise RuntimeError("out of order")
        first.set()
        return plan(self, problem)

    monkeypatch.setattr(Pdpgo, "plan", only_once)
    run = cosim.run(cosim.load_scenario("rtlab-testbed", EVENTFUL | {"duration": "20min"}))
    assert run.signals.filter(like=".p_plan_kw").iloc[10].sum() == pytest.approx(30)
    expect(run, "diesel_3.p_plan_kw").between("10min").stays_at(0)
    expect(run, IMBALANCE).between("11min").stays_at(0, tolerance=0.01)


def test_a_silent_unit_is_tried_again_after_its_repair_time_and_only_where_silence_is_watched_for():
    keys = EVENTFUL | {"faults.first": None, "faults.third": None, "faults.second.for": "5min"}
    run = cosim.run(
        cosim.load_scenario(
            "rtlab-testbed",
            keys
            | {
                "units.diesel_2.min_up": 0,
                "units.diesel_2.min_down": 0,
                "units.diesel_2.breakdown": {"repair_time": "30min"},
            },
        )
    )
    expect(run, "diesel_2.p_kw").between("45min", "76min").stays_at(0)
    expect(run, "diesel_2.p_kw").between("80min").stays_between(3, 6)
    unwatched = cosim.run(cosim.load_scenario("rtlab-testbed", keys | {"scheduler.silent_for": 0}))
    assert "breakdown" not in set(unwatched.events["kind"])


def test_an_outside_device_that_falls_silent_is_replaced(genset):
    keys = {
        "series.demand": {"value": 6},
        "units.spare": {"type": "diesel", "bus": 13, "p_min_kw": 1, "p_max_kw": 10, "cost": {"linear": 1}},
        "scheduler": {"type": "pdpgo", "demand": "demand", "period": "10min"},
    }

    def replaced(signals):
        if (signals["diesel.p_kw"] or 0) > 4.7 and genset.share:
            genset.share = 0
            genset.deliver(0)
        return signals["spare.p_kw"] > 5.9

    run = run_until(genset_scenario(genset.url), replaced, keys, arm=True)
    assert {"breakdown", "contingency"} <= set(run.events["kind"])


def test_the_summary_says_how_far_an_outside_devices_voltage_is_from_our_power_flow(genset):
    genset.set_holding_registers(200, [10_700])
    point = {"register": "holding", "address": 200, "type": "uint16", "scale": 1e-4, "measures": "bus.14.vm_pu"}
    scenario = cosim.load_scenario(genset_scenario(genset.url, duration="0.3s"), {"devices.genset.points.v": point})
    run = cosim.run(scenario, mode="live")
    # The University of Washington's solution has 1.036 pu there.
    assert run.summary["devices"]["genset"]["against_power_flow"]["v"]["mean_abs"] == pytest.approx(0.034, abs=0.001)


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("scheduler.outcomes", {1: 0.5, 1.1: 0.2}, "the chances add up to 0.7; make that 1"),
        ("scheduler.outcomes", [1, 2], "must map factors on the forecast to their chances"),
        ("devices.rtlab.points.v9.measures", "bus.99.vm_pu", "ieee14 has no bus '99'"),
        ("devices.rtlab.points.v9.measures", "bus.9.vm", "did you mean 'bus.9.vm_pu'?"),
        ("devices.rtlab.points.d1_set.measures", "bus.9.vm_pu", "applies only to a device's point that is read"),
    ],
)
def test_mistakes_in_its_keys(key, value, expected):
    with pytest.raises(cosim.InputError, match=expected.replace("?", r"\?")):
        cosim.load_scenario("rtlab-testbed", {key: value})
