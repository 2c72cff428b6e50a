import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy.optimize import brentq

import cosim
from tests.support import genset_scenario, run_until, write

FEEDER = """
    version: 1
    duration: 40min
    step: 1min
    grid: {model: european-lv, profiles: synthetic}
    devices:
      controller:
        url: modbus://127.0.0.1:502
        points:
          p_kw: {register: input, address: 0, type: float32}
          p_set_kw: {register: holding, address: 0, type: float32, access: write}
    units:
      far: {type: diesel, bus: 899, p_max_kw: 120, ramp_kw_per_s: 0.5, device: controller, safe: {p_kw: 0}}
    scheduler: {type: fixed, file: plan.csv}
"""


def test_a_schedule_that_would_lift_the_feeder_above_its_band_is_cut_back():
    write("plan.csv", "time_s,far.p_kw\n0,10\n600,120\n1800,10\n")
    scenario = write("lab.yaml", FEEDER)
    assert cosim.validate(scenario, "plan.csv").extremes.vm_max_pu > 1.12

    run = cosim.run(scenario, mode="emulated", arm=True, speed="max")
    assert run.ok and run.summary["grid_guard_cuts"] and run.events["message"].str.contains("would be").any()
    signals = run.signals.set_axis(60 * np.arange(40)).rename_axis("time_s")
    assert signals.loc[[540, 2340], "far.p_set_kw"].tolist() == [10, 10]
    for column in ("far.p_set_kw", "far.p_kw"):
        sent = signals[[column]].set_axis(["far.p_kw"], axis=1)
        highest_pu = cosim.validate(scenario, sent, engine="pandapower").extremes.vm_max_pu
        assert 1.099 < highest_pu <= 1.1


def most_mw_at_bus_14(limit_pu):
    net = pandapower.networks.case14()
    unit = pp.create_sgen(net, 13, 0)

    def headroom_pu(p_mw):
        net.sgen.at[unit, "p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return limit_pu - net.res_bus.vm_pu.max()

    return brentq(headroom_pu, 60, 150)


def test_an_armed_run_is_guarded_unless_told_otherwise(genset):
    scenario = genset_scenario(genset.url, [(0, 10)])
    overrides = {"units.diesel.bus": 14, "units.diesel.scale": 15000}
    run_until(scenario, lambda _: genset.setpoints[-3:-2] == genset.setpoints[-1:] != [], overrides, arm=True)
    assert 0.995 < 15 * max(genset.setpoints) / most_mw_at_bus_14(1.1) <= 1
    run_until(scenario, lambda _: 10 in genset.setpoints, overrides | {"safety.grid_guard": False}, arm=True)


@pytest.mark.parametrize(("limits", "last_kw"), [({"vm_min_pu": 1.04}, 10), ({"vm_max_pu": 1.03}, 0)])
def test_a_broken_limit_may_be_eased_but_not_worsened(limits, last_kw):
    overrides = {"units.diesel.bus": 14, "safety.grid_guard": True, "grid.limits": limits}
    run = cosim.run(cosim.load_scenario(genset_scenario("modbus://127.0.0.1", [(0, 10)]), overrides))
    assert run.signals["grid.violations"].iloc[0] > 0 and run.signals["diesel.p_set_kw"].iloc[-1] == last_kw
