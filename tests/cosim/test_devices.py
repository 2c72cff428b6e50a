import json
import os
import signal
import socket
import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import cosim
from hil.profiles import bundled
from tests.support import OutsideGenset, cli, cli_json, cli_process, genset_scenario, run_until, write

SETPOINT = {"register": "holding", "address": 100, "type": "float32", "access": "write"}


def devices_file(**devices):
    return write("lab.yaml", json.dumps({"version": 1, "devices": devices}))


def float_words(value):
    return struct.unpack(">2H", struct.pack(">f", value))


def test_a_genset_that_answers_0xffff_for_frequency_reads_as_bad(genset):
    genset.deliver(4.2)
    genset.set_holding_registers(1031, [0xFFFF, 0, 2305])
    status, result = cli_json("probe", devices_file(genset={"url": genset.url, "profile": "dse-gencomm"}))
    device = result["devices"]["genset"]
    seen = {name: (point["value"], point["quality"], point["unit"]) for name, point in device["points"].items()}
    assert (seen["f_hz"], seen["p_kw"], seen["u_l1_v"]) == (
        (None, "bad", "Hz"),
        (4.2, "good", "kW"),
        (230.5, "good", "V"),
    )
    assert status == 0 and device["connected"] and device["round_trip_ms"] > 0 and genset.log == []


@pytest.mark.parametrize(
    ("profile", "table", "p_address", "p_words", "f_address", "f_words"),
    [
        ("comap-intelilite4", "holding", 1020, [42], 1036, [500]),
        ("deif-agc150", "input", 519, [42], 507, [5000]),
        ("eastron-sdm630", "input", 52, float_words(42000), 70, float_words(50)),
        ("janitza-umg96rm", "holding", 19026, float_words(42000), 19050, float_words(50)),
        ("siemens-pac3200", "holding", 65, float_words(42000), 55, float_words(50)),
    ],
)
def test_profiles_find_power_and_frequency_at_the_documented_addresses(
    genset, profile, table, p_address, p_words, f_address, f_words
):
    for address, words in ((p_address, p_words), (f_address, f_words)):
        getattr(genset, f"set_{table}_registers")(address, words)
    points = cli_json("probe", devices_file(d={"url": genset.url, "profile": profile}))[1]["devices"]["d"]["points"]
    assert (points["p_kw"]["value"], points["f_hz"]["value"]) == (42, 50)
    assert "source:" in bundled()[profile].read_text() and "Untried on hardware" in cli("profiles", profile).stdout


def test_every_profile_and_transport_closes_the_loop_when_emulated():
    udp_points = {"p_kw": {"index": 1}, "p_set_kw": {"index": 0, "access": "write"}}
    udp_points["v"] = {"index": 1, "access": "write", "source": "bus.9.vm_pu", "safe": 1}
    formats = {"asyncip": {}, "gtnet": {"counter_index": 0}, "villas": {}, "raw": {"bits": 64, "byte_order": "little"}}
    devices = {
        name: {"url": "modbus-rtu://COM3", "unit_id": n, "profile": name, "points": {"p_set_kw": SETPOINT}}
        for n, name in enumerate(bundled(), 1)
    }
    for port, (name, keys) in enumerate(formats.items(), 1):
        devices[name] = {"url": "udp://127.0.0.1:9", "listen": port, "format": name, "points": udp_points, **keys}
    arrays = {"p_kw": {"path": "Sim/Out", "index": 2}, "p_set_kw": {"path": "Sim/In", "index": 1, "access": "write"}}
    devices["typhoon"] = {"url": "opc.tcp://127.0.0.1:9", "points": arrays}
    units = {
        f"on_{name}": {"type": "diesel", "bus": 9, "p_min_kw": 1, "p_max_kw": 10, "device": name} for name in devices
    }
    write("plan.csv", "".join(f"{t}{f',{p}' * len(units)}\n" for t, p in ((0, 3), (2, 7), (4, 0))))
    Path("plan.csv").write_text(
        "time_s," + ",".join(f"{unit}.p_kw" for unit in units) + "\n" + Path("plan.csv").read_text()
    )
    scenario = {
        "version": 1,
        "duration": 6,
        "step": 1,
        "grid": {"model": "ieee14"},
        "scheduler": {"type": "fixed", "file": "plan.csv"},
    }
    devices = {name: device | {"timeout": 20, "stale_after": 60} for name, device in devices.items()}
    run = cosim.run(
        write("lab.yaml", json.dumps(scenario | {"devices": devices, "units": units})), mode="emulated", speed="max"
    )
    assert run.ok
    assert [unit for unit in units if list(run.signals[f"{unit}.p_kw"]) != [0, 3, 3, 7, 7, 0]] == []
    assert (
        list(run.signals["deif-agc150.running"]) == list(run.signals["comap-intelilite4.running"]) == [0, 1, 1, 1, 1, 0]
    )
    assert [run.summary["devices"][name]["packets_lost"] for name in formats] == [0, 0, 0, None]


def test_start_and_stop_are_the_controllers_commands_sent_once(genset):
    overrides = {"devices.genset.profile": "dse-gencomm", "devices.genset.points.fuel_percent": None}
    run = run_until(genset_scenario(genset.url), lambda _: genset.setpoints.count(5) > 5, overrides, arm=True)
    assert [words for _, address, words in genset.log if address == 4104] == [[35732, 29803], [35733, 29802]]
    assert [address for _, address, _ in genset.log[:2]] == [100, 4104] and "genset.fuel_percent" not in run.signals


def test_check_says_that_the_setpoint_is_the_users_to_add():
    scenario = genset_scenario("modbus://127.0.0.1:5020")
    result = cli("check", scenario, "--set", "devices.genset={url: 'modbus://127.0.0.1:5020', profile: dse-gencomm}")
    assert result.exit_code == 2 and "no public source confirms a power setpoint" in result.stderr


def test_a_mistake_in_a_copied_profile_names_that_file_and_line():
    lines = cli("profiles", "eastron-sdm630").stdout.replace("address: 70", "adress: 70").splitlines()
    write("mine.yaml", "\n".join(lines))
    line = next(number for number, text in enumerate(lines, 1) if "adress" in text)
    result = cli("check", devices_file(meter={"url": "modbus://127.0.0.1", "profile": "mine.yaml"}))
    assert f"mine.yaml:{line}: devices.meter.points.f_hz.adress: unknown key" in result.stderr


def test_points_from_a_csv_file_as_a_german_excel_saves_it():
    text = "Prüfstand\r\nName;Register;Address;Type;Scale;Invalid;Word order\r\n"
    text += "p_kw;Holding;0x0600;INT32;0,001;0x7FFFFFFF 0x7FFFFFFE;little\r\n"
    text += ";;;;;;\r\nf_hz;input;1.031;uint16;0,1;;\r\n"
    Path("points.csv").write_bytes(text.encode("cp1252"))
    scenario = devices_file(
        d={"url": "modbus://127.0.0.1", "points_file": "points.csv", "points": {"f_hz": {"every": "2s"}}}
    )
    p_kw, f_hz = cosim.load_scenario(scenario).rig.devices["d"].points.values()
    assert (p_kw.address, p_kw.scale, p_kw.invalid, p_kw.word_order) == (
        1536,
        0.001,
        (0x7FFFFFFF, 0x7FFFFFFE),
        "little",
    )
    assert (f_hz.table, f_hz.address, f_hz.scale, f_hz.every) == ("input", 1031, 0.1, 2)
    Path("points.csv").write_text(text.replace("INT32", "dint"))
    assert "points.csv:3: devices.d.points.p_kw.type" in cli("check", scenario).stderr


def test_probe_shows_what_the_other_word_order_and_the_neighbour_would_give(genset):
    genset.set_holding_registers(10, float_words(50.02)[::-1])
    genset.set_holding_registers(19, [5002, 12])
    points = {
        "f_hz": {"register": "holding", "address": 10, "type": "float32"},
        "mains_hz": {"register": "holding", "address": 20, "type": "uint16", "scale": 0.01},
    }
    output = cli("probe", devices_file(d={"url": genset.url, "points": points})).stdout
    assert "f_hz with another key:\n  word_order: little gives 50.02 (plausible)" in output
    assert "mains_hz with another key:\n  address: 19 gives 50.02 (plausible)" in output


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_watch_follows_a_value_until_ctrl_c(genset):
    with cli_process("probe", genset_scenario(genset.url), "--watch", "--json") as process:
        values = (json.loads(line)["devices"]["genset"]["points"]["p_kw"]["value"] for line in process.stdout)
        assert next(values) == 0
        genset.deliver(3)
        assert 3 in values
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 0
    assert genset.log == []


def test_one_dead_device_among_ten_delays_none_of_the_other_nine():
    """The dead one takes 3 s over every attempt. Were it in their way, their readings would grow that old."""
    points = {"p_kw": {"register": "holding", "address": 1536, "type": "int32"}}
    with ExitStack() as stack:
        urls = [stack.enter_context(OutsideGenset()).url for _ in range(9)]
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        urls.insert(0, f"modbus://127.0.0.1:{silent.getsockname()[1]}")
        devices = {f"d{n}": {"url": url, "timeout": "3s", "points": points} for n, url in enumerate(urls)}
        overrides = {"duration": "7s", "step": "100ms", "grid.model": "ieee14"}
        run = cosim.run(cosim.load_scenario(devices_file(**devices), overrides), mode="live")
    ages_ms = run.signals[[f"d{n}.p_kw.age_ms" for n in range(1, 10)]]
    assert np.percentile(ages_ms, 90) < 1000 and (run.signals["d0.p_kw.quality"] == "bad").all()
    assert [name for name, device in run.summary["devices"].items() if not device["reachable"]] == ["d0"]


def test_a_slow_point_is_read_at_its_own_rate_and_does_not_turn_stale(genset):
    slow = {"register": "holding", "address": 7, "type": "uint16", "every": "1h"}
    overrides = {"devices.genset.points.hours": slow, "devices.genset.stale_after": "1s"}

    def changed_long_ago(signals):
        genset.set_holding_registers(7, [1])
        return signals["genset.hours.age_ms"] > 1500

    last = run_until(genset_scenario(genset.url), changed_long_ago, overrides).signals.iloc[-1]
    assert (last["genset.hours"], last["genset.hours.quality"]) == (0, "good")


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ({"url": "modbus-rtu://10.0.0.1:502"}, "needs a serial port"),
        ({"url": "modbus://127.0.0.1", "baudrate": 9600}, "only to a serial port"),
        ({"url": "modbus-rtu://COM3", "unit_id": 0}, "none answers"),
        ({"url": "modbus://127.0.0.1", "profile": "sdm630"}, "did you mean 'eastron-sdm630'?"),
        ({"url": "modbus://127.0.0.1", "profile": "eastron-sdm630", "never_read": ["60-61"]}, "lies in `never_read`"),
        ({"url": "opc.tcp://127.0.0.1", "password": "x"}, "did you mean 'password_env'?"),
        ({"url": "opc.tcp://127.0.0.1", "points": {"p": {}}}, "either a `node` or a `path`"),
        ({"url": "udp://192.0.2.1:9", "listen": 9, "format": "gtnet"}, "a bare port is on loopback"),
        ({"url": "udp://127.0.0.1:9", "listen": 9, "format": "raw", "bits": 32}, "byte_order: the format raw requires"),
        (
            {
                "url": "udp://127.0.0.1:9",
                "listen": 9,
                "format": "gtnet",
                "points": {"s": {"index": 1, "access": "write"}},
            },
            "0 to 0",
        ),
    ],
)
def test_mistakes_in_a_device(device, words):
    result = cli("check", devices_file(d=device))
    assert result.exit_code == 2 and words in result.stderr
