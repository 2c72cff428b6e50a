"""Trips, lost devices and the safe state's confirmation, against a Modbus server that is not ours."""

import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import pytest
from pyModbusTCP.client import ModbusClient

import cosim
from cosim.cli.run_folders import stop
from tests.support import (
    OutsideGenset,
    assert_within_band_and_ramp,
    cli,
    free_port,
    genset_scenario,
    run_until,
    wait_until,
)

INPUT = {"register": "holding", "address": 300, "type": "uint16"}


def run_to_trip(scenario, overrides, on_signals, **options):
    loaded = cosim.load_scenario(scenario, {"duration": "60s", **overrides})
    run = cosim.run(loaded, mode="live", arm=True, on_step=lambda _, signals: on_signals(signals), **options)
    assert run.summary["status"] == "tripped" and not run.ok
    return run


def test_a_measured_limit_trips_and_the_trip_latches(genset):
    def heat_up_and_cool_down(signals):
        if signals["genset.coolant"] == 110 and genset.setpoints[-1] < 5:
            genset.set_holding_registers(300, [80])
        elif signals["diesel.p_kw"] == 4 and genset.setpoints[-1] == 5:
            genset.set_holding_registers(300, [110])

    overrides = {
        "devices.genset.points.coolant": INPUT,
        "safety.trips": {"genset.coolant": {"max": 95, "for": "200ms"}},
    }
    run = run_to_trip(genset_scenario(genset.url, ramp=5), overrides, heat_up_and_cool_down)
    assert run.summary["trip"] == "genset.coolant is 110, above 95" and run.signals["genset.coolant"].iloc[-1] == 80
    way_down = genset.setpoints[genset.setpoints.index(5) :]
    assert way_down == sorted(way_down, reverse=True) and way_down[-1] == 0
    assert_within_band_and_ramp(genset.timed_floats(), ramp=5)


@pytest.mark.parametrize("source", ["the API", "a device's input"])
def test_an_emergency_stop_writes_the_safe_state_at_once(genset, source):
    def press(signals):
        if genset.setpoints:
            button.set() if source == "the API" else genset.set_holding_registers(300, [1])

    genset.deliver(9)
    button, overrides = threading.Event(), {"devices.genset.points.red": INPUT, "safety.emergency_stop": ["genset.red"]}
    run = run_to_trip(genset_scenario(genset.url, [(0, 9)], ramp=0.001), overrides, press, emergency_stop=button)
    assert "emergency stop" in run.summary["trip"] and set(genset.setpoints) == {9, 0} and genset.setpoints[-1] == 0


def test_a_short_press_on_a_servers_input_between_two_steps_stops_everything(genset):
    def press(signals):
        panel = ModbusClient("127.0.0.1", port)
        assert panel.write_single_coil(0, True) and panel.write_single_coil(0, False)
        panel.close()

    port = free_port()
    server = {"url": f"modbus://127.0.0.1:{port}", "points": {"stop": {"register": "coil", "address": 0}}}
    overrides = {"step": "20s", "servers.panel": server, "safety.emergency_stop": ["panel.stop"]}
    run = run_to_trip(genset_scenario(genset.url), overrides, press)
    assert run.summary["trip"] == "emergency stop from panel.stop" and len(run.signals) == 1


@pytest.mark.parametrize("source", ["another device", "cosim stop", "the API"])
def test_an_emergency_stop_cuts_the_closing_ramp_short(genset, source):
    def press():
        wait_until(lambda: genset.setpoints and genset.setpoints[-1] < 8.9995)
        if source == "another device":
            plc.set_holding_registers(300, [1])
        else:
            button.set() if source == "the API" else stop(Path("run"))

    button = threading.Event()
    genset.deliver(9)
    with OutsideGenset() as plc, ThreadPoolExecutor() as operator:
        overrides = {"devices.plc": {"url": plc.url, "points": {"red": INPUT}}, "safety.emergency_stop": ["plc.red"]}
        overrides["duration"], pressed = "200ms", operator.submit(press)
        run = run_to_trip(
            genset_scenario(genset.url, [(0, 9)], ramp=0.001),
            overrides,
            lambda _: None,
            out="run",
            emergency_stop=button,
        )
        pressed.result()
    assert "emergency stop" in run.summary["trip"] and genset.setpoints[-2] > 8 and genset.setpoints[-1] == 0


@pytest.mark.parametrize(
    ("safety", "word", "why"),
    [
        ({"emergency_stop": ["genset.x"]}, 1, "emergency stop from genset.x"),
        ({"trips": {"genset.x": {"max": 95, "for": "1h"}}}, 110, "genset.x is 110, above 95"),
        ({"trips": {"genset.x": {"max": 95}}}, 0xFFFF, "genset.x has no good value"),
    ],
)
def test_arming_is_refused_by_what_would_trip(genset, safety, word, why):
    genset.set_holding_registers(300, [word])
    overrides = {"devices.genset.points.x": INPUT | {"invalid": [0xFFFF]}, "safety": safety}
    with pytest.raises(cosim.RunError, match=why):
        run_to_trip(genset_scenario(genset.url), overrides, print)
    assert genset.log == []


def test_a_trip_that_has_gone_blind_trips(genset):
    overrides = {
        "devices.genset.points.x": INPUT | {"invalid": [0xFFFF]},
        "safety.trips": {"genset.x": {"max": 95, "unknown_for": "300ms"}},
    }
    run = run_to_trip(genset_scenario(genset.url), overrides, lambda _: genset.set_holding_registers(300, [0xFFFF]))
    assert run.summary["trip"] == "genset.x has no good value to watch"


def test_repeated_overruns_trip(genset):
    def dawdle(signals):
        if genset.setpoints and genset.setpoints[-1] > 1:
            time.sleep(0.12)

    run = run_to_trip(genset_scenario(genset.url), {"safety.max_overruns": 8}, dawdle)
    assert run.summary["trip"] == "8 steps in a row overran" and genset.setpoints[-1] == 0


def test_a_lost_device_is_held_and_then_stood_in_for_by_its_model(genset):
    def unplug(signals):
        if signals["diesel.p_kw"] == 4 and not down:
            down.append(genset.stop())
        return signals["diesel.source"] == "model" and not genset.start()

    down, losses = [], {"stale_after": "500ms", "hold_for": "500ms", "on_lost": "model"}
    overrides = {f"devices.genset.{key}": value for key, value in losses.items()}
    signals = run_until(genset_scenario(genset.url), unplug, overrides, arm=True).signals
    held = signals[signals["diesel.source"] == "held"]
    assert len(held) == 10 and (held["diesel.p_kw"] == 4).all() and (held["genset.p_kw.quality"] == "stale").all()
    last = signals.iloc[-1]
    assert last["diesel.p_kw"] > 4 and last["grid.status"] == "solved" and last[["genset.p_kw"]].isna().all()


def test_a_lost_device_can_trip_and_gets_only_the_safe_state_when_it_is_back(genset):
    def unplug(signals):
        if signals["diesel.p_kw"] == 4 and not written:
            genset.stop()
            written.append(len(genset.setpoints))

    written, overrides = [], {"devices.genset.on_lost": "trip", "devices.genset.stale_after": "500ms"}
    plug_in = {"on_event": lambda event: event["kind"] == "trip" and genset.start()}
    run = run_to_trip(genset_scenario(genset.url), overrides, unplug, **plug_in)
    later = genset.setpoints[written[0] :]
    assert run.summary["trip"] == "genset is lost" and later[-1] == 0 and run.summary["unsafe"] == {}
    assert later == sorted(later, reverse=True)


def test_after_a_reconnection_no_old_setpoint_is_sent(genset):
    def outage(signals):
        asked.append(signals["diesel.p_plan_kw"])
        if len(asked) == 10:
            wait_until(lambda: 5 in genset.setpoints)
            genset.stop()
        elif len(asked) == 40:
            written.append(len(genset.setpoints))
            genset.start()
        return written and genset.setpoints[-1] == 2

    asked, written = [], []
    scenario = genset_scenario(genset.url, [(0, 5), (0.6, 9), (1, 2), (60, 2)], ramp=100)
    run_until(scenario, outage, {"devices.genset.stale_after": "5s"}, arm=True)
    assert max(genset.setpoints[written[0] :]) < 5 and 9 in asked


def test_a_unit_is_not_started_before_it_is_ready(genset):
    def get_ready(signals):
        if len(genset.setpoints) > 5 and not idle:
            idle.extend(genset.setpoints)
            genset.set_holding_registers(300, [1])
        return signals["diesel.p_kw"] == 4

    idle = []
    run = run_until(genset_scenario(genset.url), get_ready, {"devices.genset.points.ready": INPUT}, arm=True)
    assert set(idle) == {0} and "not ready" in set(run.events["reason"])


def test_the_heartbeat_counts_only_while_armed(genset):
    def beats():
        return [words[0] for _, address, words in list(genset.log) if address == 300]

    overrides = {"devices.genset.points.alive": INPUT | {"access": "write", "heartbeat": "counter"}}
    assert cosim.run(cosim.load_scenario(genset_scenario(genset.url, duration="300ms"), overrides), mode="live").ok
    assert not beats()
    run_until("lab.yaml", lambda _: len(beats()) > 5, overrides, arm=True)
    assert {after - before for before, after in pairwise(beats())} == {1}


@pytest.mark.parametrize("doubt", ["it still delivers 5 kW", "the setpoint reads 5 kW"])
def test_a_safe_state_that_is_not_confirmed_is_reported_loudly(genset, doubt):
    genset.deliver(5)
    if "delivers" in doubt:
        genset.deliver = lambda _: None
    else:
        stuck, read = list(struct.unpack(">2H", struct.pack(">f", 5))), genset.get_holding_registers
        genset.get_holding_registers = lambda at, *more, **named: stuck if at == 100 else read(at, *more, **named)
    result = cli("run", genset_scenario(genset.url, duration="300ms"), "--mode", "live", "--arm")
    assert wait_until(lambda: genset.setpoints[-1] == 0) and result.exit_code == 1
    assert "CHECK diesel NOW" in result.stderr and doubt in " ".join(result.stderr.split())
