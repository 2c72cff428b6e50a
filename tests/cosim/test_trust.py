import json

import numpy as np
import pytest

import cosim
from benchmarks.loop import closed_loop
from tests.support import OutsideGenset, cli, genset_scenario, write

WEAK = {"faults.weak": {"type": "under-delivery", "target": "diesel", "share": 0.7}}


def lab(overrides=None, **options):
    path = write(
        "lab.yaml",
        """
        version: 1
        duration: 10min
        step: 1s
        grid: {model: ieee14}
        series:
          demand: {value: 5}
        devices:
          genset:
            url: modbus://127.0.0.1:5020
            stale_after: 20s
            points:
              p_kw: {register: holding, address: 0, type: float32}
              fault: {register: discrete, address: 0}
              p_set_kw: {register: holding, address: 2, type: float32, access: write}
        units:
          diesel:
            {type: diesel, bus: 9, p_min_kw: 1, p_max_kw: 10, ramp_kw_per_s: 0.1, lag: 3s, start_time: 15s,
             cost: {linear: 2}, device: genset, safe: {p_kw: 0}}
        scheduler: {type: trucaos, demand: demand, period: 1min}
        """,
    )
    return cosim.run(cosim.load_scenario(path, overrides), **options)


def experiences(run):
    return json.loads((run.path / "trust.json").read_text())["units"]["diesel"]


@pytest.mark.parametrize(
    "excuse",
    [
        {},
        {"faults.x": {"type": "dropped-link", "target": "genset", "at": "110s", "for": "100s"}},
        {
            "faults.x": {"type": "dropped-link", "target": "genset", "at": "110s", "for": "100s"},
            "devices.genset.hold_for": "1h",
        },
        {"faults.x": {"type": "delay", "target": "genset", "by": "4s"}, "devices.genset.timeout": "10s"},
        {"faults.x": {"type": "breakdown", "target": "diesel", "at": "130s", "for": "100s"}},
        {"safety.grid_guard": True, "units.diesel.scale": 20000, "grid.limits.loading_max_percent": 70},
        {"units.diesel.min_up": "5min", "units.diesel.p_max_kw": 6},
    ],
    ids=["ramp", "lost", "held", "late", "reported breakdown", "grid guard", "minimum time"],
)
def test_what_is_not_the_units_fault_costs_it_no_trust(excuse):
    write("plan.csv", "time_s,diesel.p_kw\n0,9\n120,0\n180,3\n240,9\n420,2\n")
    run = lab({"scheduler": {"type": "fixed", "file": "plan.csv", "period": "1min"}, **excuse})
    assert (run.signals["diesel.p_plan_kw"] - run.signals["diesel.p_kw"]).abs().mean() > 1
    assert (run.signals["diesel.trust_abs"] == 0).all() and len(experiences(run)) >= 6


def test_trust_is_recorded_for_a_scheduler_that_does_not_use_it():
    run = lab({"scheduler.type": "merit-order", **WEAK})
    last = run.signals.iloc[-1]
    assert (last["diesel.p_plan_kw"], last["diesel.p_expected_kw"]) == pytest.approx((5, 3.5), abs=0.01)
    assert run.summary["units"]["diesel"]["trust_signed"] == pytest.approx(-1, abs=0.01)
    assert experiences(run)[-1] == pytest.approx({"promise_kw": 5, "deviation_kw": -1.5, "spread_kw": 0}, abs=1e-4)
    assert list(run.events["kind"]).count("trust") == 1


def test_a_reward_is_the_promise_at_its_price_less_the_deviation_at_the_markets():
    steady = {"units.diesel.initial_kw": 5, "scheduler.trust": False}
    hours = 599 / 3600
    assert lab(steady).summary["units"]["diesel"]["reward"] == pytest.approx(2 * 5 * hours)
    assert lab(steady | WEAK).summary["units"]["diesel"]["reward"] == pytest.approx(
        (2 * 5 - 2 * 1.5) * hours, rel=0.005
    )


@pytest.mark.parametrize("scheduler", ["trucaos", "trucaos-r", "central"])
def test_the_next_run_and_its_plan_start_with_what_this_one_has_learned(scheduler):
    biased = {"series.guess": {"value": 6}, "scheduler.forecast": "guess", "scheduler.type": scheduler, **WEAK}
    biased["units.diesel.ramp_kw_per_s"] = 1
    first = lab(biased)
    second = lab(biased | {"trust.from": str(first.path), "duration": "1min"})
    assert first.signals["diesel.p_plan_kw"].iloc[0] == pytest.approx(6, abs=0.01)
    assert second.signals["diesel.p_plan_kw"].iloc[0] == pytest.approx(5 / 0.7, abs=0.02)
    assert len(experiences(second)) == 11
    plan = cosim.plan(cosim.load_scenario("lab.yaml", biased | {"trust.from": str(second.path / "trust.json")}))
    assert plan.schedule["diesel.p_kw"].iloc[0] == pytest.approx(5 / 0.7, abs=0.02) and plan.ok


def test_experiences_that_cannot_be_used_are_named():
    folder = lab({"duration": "3min"}).path
    result = cli("check", "lab.yaml", "--set", f"trust.from={folder}", "--set", "scheduler.period=2min")
    assert result.exit_code == 0 and "the period or the groups differ" in " ".join(result.stderr.split())
    text = (folder / "trust.json").read_text()
    for damaged in (text[:-20], text.replace('"groups": [""]', '"groups": []'), "[]"):
        write("damaged.json", damaged)
        with pytest.raises(
            cosim.InputError, match=r"trust\.from: damaged\.json is not a run's trust\.json, or is damaged"
        ):
            cosim.load_scenario("lab.yaml", {"trust.from": "damaged.json"})
    (folder / "trust.json").unlink()
    with pytest.raises(cosim.InputError, match="that run was cut off"):
        cosim.load_scenario("lab.yaml", {"trust.from": str(folder)})


@pytest.mark.parametrize("estimator", ["paper", "fit"])
def test_trust_halves_the_imbalance_of_an_outside_device_that_delivers_70_percent(estimator):
    keys = {
        "series.demand": {"value": 5},
        "scheduler": {"type": "trucaos", "demand": "demand", "period": "300ms", "horizon": 2},
        "trust.estimator": estimator,
    }
    with OutsideGenset(share=0.7) as genset:
        scenario = cosim.load_scenario(genset_scenario(genset.url, duration="9s"), keys)
        signals = cosim.run(scenario, mode="live", arm=True).signals
    assert 5 in genset.setpoints  # which is what it is asked for without trust, and misses the demand by 1.5 kW
    assert signals["scheduler.imbalance_kw"].iloc[-60:].abs().mean() < 1.5 / 2
    assert signals["diesel.p_set_kw"].iloc[-60:].median() == pytest.approx(5 / 0.7, rel=0.1)


def test_a_device_that_gets_no_setpoints_is_not_judged(genset):
    keys = {"series.demand": {"value": 5}, "scheduler": {"type": "trucaos", "demand": "demand", "period": "200ms"}}
    run = cosim.run(cosim.load_scenario(genset_scenario(genset.url, duration="1s"), keys), mode="live")
    assert run.signals["diesel.p_set_kw"].max() > 4.9 and run.signals["diesel.p_kw"].max() == 0
    assert experiences(run) == []


def test_in_the_trust_market_the_deviation_falls_and_the_liar_earns_less():
    variants = {"scheduler.trust": False}, {"trust.estimator": "paper"}, {}
    without, paper, ours = (closed_loop("trust-market", keys | {"duration": "24h"})[0] for keys in variants)
    deviations_kw = [signals["scheduler.imbalance_kw"].abs().mean() for signals in (without, paper, ours)]
    assert deviations_kw[1] < 0.35 * deviations_kw[0] and deviations_kw[2] < 0.2 * deviations_kw[0]
    assert max(paper["liar.reward"].iloc[-1], ours["liar.reward"].iloc[-1]) < without["liar.reward"].iloc[-1] / 2


def test_the_loop_of_the_studies_gives_the_numbers_of_a_whole_run():
    keys = {"duration": "3h", "reserves": {}}
    short, whole = closed_loop("trust-market", keys)[0], cosim.run(cosim.load_scenario("trust-market", keys))
    assert np.array_equal(short.to_numpy(), whole.signals[short.columns].to_numpy(), equal_nan=True)


def test_an_emulated_set_that_under_delivers_loses_trust_and_the_demand_is_met_again():
    keys = {"duration": "3h", "series.demand": {"value": 15}, "faults.clogged_filter.at": "1h"}
    run = cosim.run(cosim.load_scenario("ieee14-trust", keys), mode="emulated", speed="max")
    imbalance_kw, units = run.signals["scheduler.imbalance_kw"].abs(), run.summary["units"]
    assert run.ok and imbalance_kw.iloc[65] > 1 and imbalance_kw.iloc[-60:].mean() < 0.1
    assert units["diesel_1"]["trust_signed"] < -0.4 and units["diesel_2"]["trust_abs"] == 0
