"""Agents in three processes: this one, and two hosts that alone know their units' costs."""

import json
from pathlib import Path

import numpy as np
import pytest

import cosim
from tests.support import cli, served, write

HEAD = {
    "version": 1,
    "duration": "6h",
    "step": "5min",
    "grid": {"model": "ieee14"},
    "series": {"demand": {"value": 21}},
}
HEAD["series"]["demand"]["noise"] = {"sigma": 5, "every": "15min", "memory": "2h"}
HEAD["scheduler"] = {"type": "pdpgo", "demand": "demand", "horizon": 24, "samples": 300}
UNITS = {
    f"set_{n}": {
        "type": "diesel",
        "bus": 9,
        "p_max_kw": 5 + n,
        "p_min_kw": 1 + n / 10,
        "min_up": "1h",
        "start_cost": 2.0317,
    }
    | {"cost": {"quadratic": 0.4173 + n / 7, "linear": 3 - n / 3, "fixed": 5 + n}}
    for n in range(6)
}
HOMES = {"north": ["set_0", "set_1"], "south": ["set_2", "set_3", "set_5"]}


def scenario(file, units, **keys):
    return cosim.load_scenario(write(file, json.dumps(HEAD | {"units": units})), keys)


def nameplates():
    """Of a hosted unit the loop knows only its bus and its size."""
    hosted = {
        name: {key: UNITS[name][key] for key in ("type", "bus", "p_max_kw")} for each in HOMES.values() for name in each
    }
    return UNITS | hosted


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    home = tmp_path_factory.mktemp("hosts")
    return [scenario(home / f"{name}.yaml", {unit: UNITS[unit] for unit in own}).path for name, own in HOMES.items()]


@pytest.fixture(scope="module")
def hosts(files):
    with served(*(["host", file] for file in files)) as servers:
        yield [each.address for each in servers]


def test_pdpgo_gives_the_same_schedule_as_in_one_process(hosts):
    here, there = (
        cosim.plan(scenario("all.yaml", UNITS)),
        cosim.plan(scenario("loop.yaml", nameplates(), **{"remote.host": hosts})),
    )
    assert there.ok and there.schedule.equals(here.schedule) and (here.schedule > 0).any().sum() > 3


@pytest.mark.parametrize("polish", [False, True])
def test_cohda_is_as_good_as_in_one_process(hosts, polish):
    keys = {"scheduler.type": "cohda", "scheduler.polish": polish}
    here = cosim.plan(scenario("all.yaml", UNITS, **keys))
    there = cosim.plan(scenario("loop.yaml", nameplates(), **keys, **{"remote.host": hosts}), out="plan.csv")
    assert there.results["error_percent"] < 2 * here.results["error_percent"] + 0.1 < 15
    assert there.results["messages"] > 50 and cosim.validate("all.yaml", "plan.csv").ok


def test_coalitions_and_shares_form_across_hosts(hosts):
    products = {"a": {"p_kw": 12, "surplus": 6}, "b": {"p_kw": 14, "at": "2h", "surplus": 4}}
    keys = {"scheduler.type": "cohda", "scheduler.demand": None, "scheduler.products": products, "remote.host": hosts}
    plan = cosim.plan(scenario("loop.yaml", nameplates(), **keys))
    assert plan.ok and [sum(each["shares"].values()) for each in plan.results["coalitions"].values()] == pytest.approx(
        [6, 4]
    )


def test_a_host_with_its_own_rig_keeps_its_costs_and_limits_out_of_the_run_folder(hosts, files):
    keys = {"duration": "1h", "scheduler.horizon": 4}
    with served(["rig", files[1]]) as (rig,):
        run = cosim.run(scenario("loop.yaml", nameplates(), **keys, remote={"host": hosts, "rig": rig.address}))
    alone = cosim.run(scenario("all.yaml", UNITS, **keys))
    columns = [f"{name}.p_kw" for name in UNITS]
    assert run.ok and np.allclose(run.signals[columns], alone.signals[columns]) and run.signals["set_2.p_kw"].any()
    assert run.signals["set_2.cost_per_h"].isna().all() and "0.4173" not in (run.path / "run.json").read_text()
    assert run.summary["units"]["set_2"]["cost"] is None and "remote" in set(run.events["kind"])
    assert "private data" in cli("replay", run.path).stderr


def test_the_others_go_on_without_a_host_that_dies(hosts, files):
    with served(["host", files[0]]) as (north,):
        keys = {"duration": "30min", "scheduler.horizon": 2, "series.demand": {"value": 24}}
        loaded = scenario("loop.yaml", nameplates(), **keys, **{"remote.host": [north.address, hosts[1]]})
        run = cosim.run(loaded, on_step=lambda *_: north.kill())
    signals = run.signals
    assert run.summary["problems"] == [f"the host at {north.address} does not answer, so its units are planned off"]
    north_kw = signals["set_0.p_kw"] + signals["set_1.p_kw"]
    assert north_kw.iloc[1] > 0 == north_kw.iloc[-1] and signals["scheduler.imbalance_kw"].iloc[-1] == pytest.approx(
        0, abs=1e-6
    )


def test_files_that_do_not_fit_together_are_named(hosts):
    remote = [each for host in hosts for each in ("--remote", f"host={host}")]
    scenario("loop.yaml", nameplates())
    for key, status, words in (
        ("scheduler.period=30min", 1, "another `start` or `scheduler.period`"),
        ("units.set_0=null", 2, "a host has the unit set_0"),
        ("scheduler.type=central", 2, "only pdpgo and cohda"),
    ):
        result = cli("plan", "loop.yaml", "--out", "plan.csv", "--set", key, *remote)
        assert result.exit_code == status and words in result.stderr and not Path("plan.csv").exists()
