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
    for column, engine in (("far.p_set_kw", "pandapower"), ("far.p_kw", "power-grid-model")):
        sent = signals[[column]].set_axis(["far.p_kw"], axis=1)
        highest_pu = cosim.validate(scenario, sent, engine=engine).extremes.vm_max_pu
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


def three_units(grid, duration, *units):
    overrides = {"duration": duration, "grid": grid, "devices": None, "safety.grid_guard": True}
    overrides["units"] = {f"u{n}": {"type": "diesel", **unit} for n, unit in enumerate(units)}
    write("plan.csv", "time_s,u0.p_kw,u1.p_kw,u2.p_kw\n0," + ",".join(str(unit["p_max_kw"]) for unit in units))
    return cosim.run(cosim.load_scenario(write("lab.yaml", FEEDER), overrides))


def test_no_unit_counts_on_another_that_is_still_starting():
    on = [{"bus": 899, "phase": phase, "p_max_kw": 50} for phase in "abc"]
    run = three_units({"model": "european-lv"}, "5min", on[0] | {"start_time": "2min"}, *on[1:])
    assert run.ok and run.signals["grid.vm_max_pu"].iloc[1:].min() > 1.099


def test_a_gross_overload_is_cut_to_the_limit_and_not_to_nothing():
    sizes = (9, 10), (13, 120), (14, 250)
    run = three_units({"model": "ieee14"}, "2min", *({"bus": b, "scale": 1000, "p_max_kw": p} for b, p in sizes))
    assert run.ok and run.signals.filter(like="p_set_kw").iloc[-1].sum() > 150
