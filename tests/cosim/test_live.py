"""The closed loop against a Modbus server that is not ours."""

from pathlib import Path

import pandapower as pp
import pandapower.networks
import pytest

import cosim
from tests.support import (
    OutsideGenset,
    assert_within_band_and_ramp,
    cli,
    cli_json,
    free_port,
    genset_scenario,
    run_until,
)


def test_the_recording_shows_what_is_delivered_and_pandapowers_voltage_for_it(genset):
    run = run_until(genset_scenario(genset.url), lambda signals: signals["diesel.p_kw"] == 4.0, arm=True)
    last = run.signals.iloc[-1]
    assert (last["diesel.p_set_kw"], last["diesel.p_kw"], last["genset.p_kw"]) == (5.0, 4.0, 4.0)
    assert last["genset.p_kw.quality"] == "good" and last["genset.p_kw.age_ms"] > 0

    net = pandapower.networks.case14()
    diesel = pp.create_sgen(net, 8, p_mw=0)
    for p_kw, vm_pu in run.signals[["diesel.p_kw", "bus.9.vm_pu"]].drop_duplicates().itertuples(index=False):
        net.sgen.at[diesel, "p_mw"] = p_kw
        pp.runpp(net, numba=False)
        assert vm_pu == pytest.approx(net.res_bus.vm_pu[8], abs=1e-6)
    assert genset.setpoints[-1] == 0


def test_nothing_is_written_without_arm(genset):
    genset.deliver(3)
    voltage = "{register: holding, address: 200, type: float32, access: write, source: bus.9.vm_pu, safe: 1}"
    scenario = genset_scenario(genset.url, duration="0.5s")
    result = cli("run", scenario, "--mode", "live", "--out", "run", "--set", f"devices.genset.points.v={voltage}")
    assert result.exit_code == 0 and "live, not armed" in result.stdout
    assert genset.log == []
    assert (cosim.load_run("run").signals["diesel.p_kw"] == 3).all()


def test_wild_requests_reach_the_wire_within_band_and_ramp_whatever_the_speed(genset):
    rows = [(0, 500), (4, -3), (8, 0.1), (12, 9), (16, 9)]
    run = cosim.run(genset_scenario(genset.url, rows, "20s", ramp=15), mode="live", arm=True, speed=5)
    assert run.ok and max(genset.setpoints) > 5 and genset.setpoints[-1] == 0
    assert_within_band_and_ramp(genset.timed_floats(), ramp=15)
    assert {"band", "ramp"} <= set(run.events["reason"])


def test_arming_starts_from_the_measured_power(genset):
    genset.deliver(7)
    run_until(genset_scenario(genset.url, [(0, 2)], ramp=10), lambda _: genset.setpoints, arm=True)
    assert 6.5 <= genset.setpoints[0] <= 7


def test_rounding_to_a_register_cannot_leave_the_band(genset):
    coarse = {"register": "holding", "address": 50, "type": "uint16", "scale": 0.1, "access": "write"}
    overrides = {
        "devices.genset.points.p_set_kw": coarse,
        "units.diesel.p_max_kw": 10.26,
        "units.diesel.ramp_kw_per_s": None,
    }
    run_until(genset_scenario(genset.url, [(0, 99)]), lambda _: genset.log, overrides, arm=True)
    assert {words[0] for _, _, words in genset.log} == {102, 0}


def test_the_bus_voltage_is_written_back_within_its_limits_and_then_its_safe_value(genset):
    point = {"register": "holding", "type": "float32", "access": "write", "source": "bus.9.vm_pu"}
    overrides = {
        "devices.genset.points.volts": point | {"address": 200, "scale": 1 / 230, "safe": 1.0},
        "devices.genset.points.capped": point | {"address": 202, "max": 1.02},
    }
    run = run_until(genset_scenario(genset.url, [(0, 0)]), lambda _: genset.timed_floats(202), overrides, arm=True)
    volts = [value for _, value in genset.timed_floats(200)]
    assert volts[0] == pytest.approx(230 * run.signals["bus.9.vm_pu"].iloc[0]) and volts[-1] == 230
    assert genset.timed_floats(202)[0][1] == pytest.approx(1.02)


def test_a_lost_device_turns_stale_never_zero_and_is_found_again(genset):
    seen = []

    def outage(signals):
        state = signals["genset.p_kw.quality"], signals["diesel.p_kw"]
        if seen == [] and state == ("good", 4.0):
            seen.append(genset.stop())
        elif len(seen) == 1 and state[0] == "stale":
            seen.append(genset.start())
        return len(seen) == 2 and state == ("good", 4.0)

    run = run_until(genset_scenario(genset.url), outage, {"devices.genset.stale_after": "400ms"}, arm=True)
    stale = run.signals[run.signals["genset.p_kw.quality"] == "stale"]
    assert stale[["genset.p_kw", "diesel.p_kw", "bus.9.vm_pu"]].isna().all(axis=None)
    assert (stale["genset.p_kw.age_ms"] > 400).all() and (stale["grid.status"] == "no_input").all()
    assert {"device_lost", "device_back"} <= set(run.events["kind"])


@pytest.mark.parametrize(
    ("words", "why"), [([0x7FFF, 0xFFFF], "marks the value as invalid"), ([3000, 0], "far outside its band")]
)
def test_arming_is_refused_without_a_credible_reading(genset, words, why):
    genset.set_holding_registers(1536, words)
    with pytest.raises(cosim.RunError, match=why):
        cosim.run(genset_scenario(genset.url), mode="live", arm=True)
    assert genset.log == []


def test_a_setpoint_does_not_rise_while_the_power_cannot_be_read(genset):
    def blind_for_a_while(signals):
        if genset.setpoints:
            genset.deliver = lambda _: None
            genset.set_holding_registers(1536, [0x7FFF, 0xFFFF])
        if signals["genset.p_kw.quality"] == "bad":
            highest.append(max(genset.setpoints))
        return len(highest) > 20

    highest = []
    run = run_until(genset_scenario(genset.url, [(0, 10)], ramp=0.5), blind_for_a_while, arm=True)
    assert highest[5] == highest[-1] < 10 and run.signals["diesel.p_kw"].iloc[-10:].isna().all()
    assert "no reading" in set(run.events["reason"]) and run.summary["unsafe"] == {"diesel": "its power cannot be read"}


@pytest.mark.parametrize("with_outage", [True, False])
def test_a_unit_that_has_stopped_by_itself_is_not_restarted_at_load(genset, with_outage):
    stopped_at = []

    def trip(signals):
        if not stopped_at and signals["diesel.p_kw"] == 4.0:
            genset.stop() if with_outage else None
            genset.deliver(0)
            genset.deliver = lambda _: None
            stopped_at.append(len(genset.setpoints))
            genset.start() if with_outage else None
        return stopped_at and genset.setpoints.count(0) > 10

    overrides = {"units.diesel.min_down": "10min", "units.diesel.safe.p_kw": 4}
    run = run_until(genset_scenario(genset.url), trip, overrides, arm=True)
    later = genset.setpoints[stopped_at[0] :]
    assert not any(later[later.index(0) :]) and run.signals["diesel.p_set_kw"].iloc[-1] == 0
    assert "dropout" in set(run.events["kind"]) and (later.index(0) <= 1 or not with_outage)


def test_an_unreachable_device_is_exit_status_1():
    scenario = genset_scenario(f"modbus://127.0.0.1:{free_port()}", duration="0.2s")
    armed = cli("run", scenario, "--mode", "live", "--arm", "--out", "armed")
    assert armed.exit_code == 1 and "nothing was written" in armed.stderr and not Path("armed").exists()
    status, summary = cli_json("run", scenario, "--mode", "live")
    assert status == 1 and summary["devices"]["genset"]["reachable"] is False


def test_arming_needs_a_safe_state(genset):
    result = cli("run", genset_scenario(genset.url), "--mode", "live", "--arm", "--set", "units.diesel.safe=null")
    assert result.exit_code == 2 and "add `safe:" in result.stderr and genset.log == []


def test_a_safe_state_that_cannot_be_written_is_reported():
    with OutsideGenset() as genset:
        run = run_until(genset_scenario(genset.url), lambda _: genset.setpoints and not genset.stop(), arm=True)
    assert list(run.summary["unsafe"]) == ["diesel"] and "NOT known" in run.summary["problems"][0]


def test_the_safe_state_never_starts_a_unit_and_may_keep_one_running(genset):
    overrides = {"units.diesel.safe.p_kw": 2}
    run_until(genset_scenario(genset.url, [(0, 0)]), lambda _: genset.setpoints, overrides, arm=True)
    assert set(genset.setpoints) == {0}
    run_until(genset_scenario(genset.url), lambda signals: signals["diesel.p_kw"] == 4, overrides, arm=True)
    assert genset.setpoints[-1] == 2


def test_an_exception_in_the_loop_still_ends_in_the_safe_state(genset):
    with pytest.raises(ZeroDivisionError):
        run_until(genset_scenario(genset.url), lambda _: 5 in genset.setpoints and 1 / 0, arm=True, out="run")
    assert genset.setpoints[-1] == 0 and len(cosim.load_run("run").signals) > 0
