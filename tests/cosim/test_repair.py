from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from scipy.optimize import brentq

import cosim
from tests.support import cli, schedule, write


def test_a_repaired_overvoltage_passes_under_pandapower_and_changes_only_what_was_needed():
    given = schedule(bus__14__p_mw=[20, 190, 100, 60.123456789], bus__10__p_mw=[40] * 4, load__0__p_mw=[25] * 4)
    given.to_csv("plan.csv")
    result = cli("validate", "ieee14", "plan.csv", "--repair", "repaired.csv")
    assert result.exit_code == 1 and "2 of 4 rows changed" in result.stdout
    repaired = pd.read_csv("repaired.csv", index_col="time_s")
    assert np.argwhere((repaired != given).to_numpy()).tolist() == [[1, 0], [2, 0]]

    net = pandapower.networks.case14()
    net.load.loc[0, ["p_mw", "q_mvar"]] = 25, 12.7 * 25 / 21.7
    pv, _ = pp.create_sgens(net, [13, 9], [0, 40])

    def headroom_pu(p_mw):
        net.sgen.at[pv, "p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return 1.1 - net.res_bus.vm_pu.max()

    most_mw = brentq(headroom_pu, 60, 150)
    assert all(headroom_pu(p_mw) > 0 for p_mw in repaired["bus.14.p_mw"])
    assert list(repaired["bus.14.p_mw"].iloc[1:3]) == pytest.approx([most_mw] * 2, rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_random_schedules_on_the_feeder_pass_after_repair_under_pandapower(seed):
    random = np.random.default_rng(seed)
    places = zip(random.choice(np.arange(300, 900), 6, replace=False), "abcabc", strict=True)
    given = schedule(**{f"bus.{bus}.p_{phase}_kw": random.uniform(-40, 45, 4) for bus, phase in places})
    result = cosim.validate("european-lv", given, repair=True)
    repaired = result.repair.schedule
    assert not result.ok and cosim.validate("european-lv", repaired, engine="pandapower").ok
    assert ((repaired / given >= 0) & (repaired / given <= 1)).all(axis=None)
    bolder = repaired + 0.05 * (given - repaired)
    assert cosim.validate("european-lv", bolder).failed_steps == result.failed_steps


def test_curtailing_55_households_takes_less_than_cutting_all_alike():
    def households(p_kw):
        return schedule(**{f"LOAD{n}.p_kw": [p_kw] for n in range(1, 56)})

    repaired = cosim.validate("european-lv", households(-4), repair=True).repair.schedule
    alike_kw = brentq(
        lambda p: 1.1 - cosim.validate("european-lv", households(p)).extremes.vm_max_pu, -4, -1, xtol=0.02
    )
    assert cosim.validate("european-lv", repaired).ok and repaired.sum(axis=1).iloc[0] < 1.1 * 55 * alike_kw


@pytest.mark.parametrize("vm_min_pu", [0.94, 0.0])
def test_a_diverging_step_and_an_overload_are_repaired(vm_min_pu):
    overrides = {"grid.limits": {"vm_min_pu": vm_min_pu, "loading_max_percent": 100 if vm_min_pu else 1e4}}
    given = schedule(load__10__p_mw=[14.9, 900], load__1__p_mw=[300, 94.2])
    repaired = cosim.validate("ieee14", given, overrides=overrides, repair=True).repair.schedule
    assert cosim.validate("ieee14", repaired, overrides=overrides, engine="pandapower").ok
    assert repaired.iloc[1, 0] > 60 and repaired.iloc[0, 0] == 14.9


def test_a_repair_keeps_the_units_ramp():
    overrides = {
        "units.diesel_1": {"type": "diesel", "bus": 14, "scale": 1e4, "p_max_kw": 10, "ramp_kw_per_s": 2 / 900}
    }
    given = schedule(diesel_1__p_kw=[2, 4, 6, 8, 8, 8, 8], bus__14__q_mvar=[0, 0, 0, 0, 0, 0, 0])
    overrides["grid.limits.elements.bus.14.vm_max_pu"] = 1.08
    repaired = cosim.validate("ieee14-diesel", given, overrides=overrides, repair=True).repair.schedule
    assert cosim.validate("ieee14-diesel", repaired, overrides=overrides).ok
    assert list(repaired["diesel_1.p_kw"][:2]) == [2, 4] and 4 < repaired["diesel_1.p_kw"].max() < 6


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("scenario", "unit"), [("ieee14-diesel", "diesel_1"), ("european-lv-chp", "chp")])
def test_a_wild_schedule_is_brought_within_a_units_limits(scenario, unit, seed):
    loaded = cosim.load_scenario(scenario, {"grid.profiles": None, f"units.{unit}.ramp_kw_per_s": 0.002})
    given = schedule(**{f"{unit}.p_kw": np.random.default_rng(seed).choice([0, 0, 0.3, 3, 4, 12], 32)})
    result = cosim.validate(loaded, given, repair=True)
    assert not result.ok and cosim.validate(loaded, result.repair.schedule).ok


def test_the_least_change_closes_a_short_pause():
    given = schedule(diesel_1__p_kw=[5] * 6 + [0] + [5] * 6)
    repaired = cosim.validate("ieee14-diesel", given, repair=True).repair.schedule
    assert list(repaired["diesel_1.p_kw"]) == [5] * 6 + [1.08] + [5] * 6


def test_without_a_repair_the_limit_that_prevents_it_is_named():
    write("plan.csv", "time_s,bus.14.p_mw\n0,100\n")
    result = cli("validate", "ieee14", "plan.csv", "--repair", "r.csv", "--set", "grid.limits.vm_max_pu=1.08")
    assert result.exit_code == 1 and not Path("r.csv").exists()
    assert (
        "no schedule passes" in result.stdout and "voltage at bus.8 is 1.0900 pu, above 1.08 pu at 0 s" in result.stdout
    )


def test_a_units_own_limit_is_named_where_that_prevents_a_repair():
    overrides = {
        "units.diesel_1": {"type": "diesel", "bus": 14, "scale": 1000, "p_max_kw": 50, "ramp_kw_per_s": 0.001},
        "grid.limits.elements.bus.14.vm_min_pu": 1.05,
    }
    repair = cosim.validate("ieee14-diesel", schedule(diesel_1__p_kw=[0, 0]), overrides=overrides, repair=True).repair
    assert not repair.ok and "the units' ramp" in repair.message and "bus.14" in repair.message
