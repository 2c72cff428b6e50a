"""Other vendors' clients against the emulator and the server role."""

import math
import re
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import opcua
import pytest
from pyModbusTCP.client import ModbusClient

import cosim
from tests.support import (
    cli,
    cli_process,
    free_port,
    genset_scenario,
    require_program,
    run_until,
    serial_cable,
    wait_until,
    write,
)

LAB = """
    version: 1
    duration: 10min
    step: 50ms
    grid: {model: ieee14}
    servers:
      scada:
        url: URL
        stale_after: 10min
        points: POINTS
    units:
      diesel: {type: diesel, bus: 9, scale: 1000, p_min_kw: 1, p_max_kw: 10, request: scada.wanted}
      feeder: {type: meter, bus: 14, series: none, points: {p_kw: scada.metered}}
    series:
      none: {value: 0}
"""
MODBUS_POINTS = """{
    p: {register: input, address: 0, type: float32, source: diesel.p_kw},
    v: {register: input, address: 2, type: int16, scale: 0.001, source: bus.9.vm_pu},
    wanted: {register: holding, address: 0, type: float32}, metered: {register: holding, address: 2, type: int16}}"""
OPCUA_POINTS = """{
    p: {node: "nsu=urn:lab;s=P", source: diesel.p_kw}, v: {path: Grid/V9, source: bus.9.vm_pu},
    wanted: {node: "nsu=urn:lab;s=In", index: 1, type: float32},
    metered: {node: "nsu=urn:lab;s=In", index: 0, type: float32}}"""


def lab(url, points):
    return write("lab.yaml", LAB.replace("URL", url).replace("POINTS", " ".join(points.split())))


@contextmanager
def mbpoll_over(transport):
    """Our URL, and a function that reads or writes there with libmodbus's mbpoll."""
    require_program("mbpoll")
    with ExitStack() as stack:
        if transport == "tcp":
            port = free_port()
            url, options, target = f"modbus://127.0.0.1:{port}", ["-m", "tcp", "-p", str(port)], "127.0.0.1"
        else:
            ours, target = stack.enter_context(serial_cable())
            url, options = f"modbus-rtu://{ours}", ["-m", "rtu", "-b", "19200", "-P", "none"]

        def mbpoll(kind, address, *values):
            command = [
                "mbpoll",
                *options,
                "-0",
                "-1",
                "-B",
                "-o",
                "3",
                "-t",
                kind,
                "-r",
                str(address),
                target,
                "--",
                *map(str, values),
            ]
            result = subprocess.run(command, capture_output=True, text=True, check=False)
            found = re.search(rf"\[{address}\]:\s+(\S+)", result.stdout)
            return float(found[1]) if found else result.returncode == 0

        yield url, mbpoll


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_mbpoll_reads_and_writes_the_emulator(transport):
    with mbpoll_over(transport) as (url, mbpoll), cli_process("emulate", genset_scenario(url)) as process:
        assert any("is serving" in line for line in process.stdout)
        assert mbpoll("4:float", 100, 5.5)
        wait_until(lambda: mbpoll("4:int", 1536) == 5500)
        assert not mbpoll("4", 1536, 1) and not mbpoll("4", 100, 1)  # read-only, and half a value


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_mbpoll_is_the_client_of_a_run_and_its_request_passes_the_guard(transport):
    with (
        mbpoll_over(transport) as (url, mbpoll),
        cli_process("run", lab(url, MODBUS_POINTS), "--mode", "live", "--out", "run"),
    ):
        wait_until(Path("run/run.json").exists)
        assert mbpoll("3", 2) == 0x8000  # no voltage while the meter's power is not known
        assert mbpoll("4", 2, 0) and mbpoll("4:float", 0, 500)
        wait_until(lambda: mbpoll("3:float", 0) == 10)
        wait_until(lambda: mbpoll("3", 2) == 1059)


def test_the_older_opcua_package_is_the_client_of_a_run():
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    with cli_process("run", lab(url, OPCUA_POINTS), "--mode", "emulated", "--out", "run"):
        wait_until(Path("run/run.json").exists)
        with opcua.Client(url, timeout=20) as client:
            ours, theirs = (client.get_namespace_index(uri) for uri in ("urn:cosim-bridge", "urn:lab"))
            power, inputs = (client.get_node(f"ns={theirs};s={name}") for name in ("P", "In"))
            voltage = client.get_objects_node().get_child([f"{ours}:Grid", f"{ours}:V9"])
            with pytest.raises(opcua.ua.UaStatusCodeError, match="BadWaitingForInitialData"):
                voltage.get_value()
            with pytest.raises(opcua.ua.UaStatusCodeError, match="BadUserAccessDenied"):
                power.set_value(1.0)
            inputs.set_value([0.0, 4.5], opcua.ua.VariantType.Float)
            wait_until(lambda: client.get_values([power]) == [4.5])
            assert voltage.get_value() == pytest.approx(1.057, abs=1e-3)


def test_an_expired_request_gives_the_unit_back_to_the_plan_or_stops_it(genset):
    port, seen = free_port(), []
    server = {"url": f"modbus://127.0.0.1:{port}", "stale_after": "1s"}
    server["points"] = {"wanted": {"register": "holding", "address": 0, "type": "uint16"}}

    def follow(signals):
        if not seen or (seen == [None] and signals["diesel.p_kw"] != 6.4):
            ModbusClient("127.0.0.1", port, auto_close=True).write_single_register(0, 8)
            seen[:] = [None]
        else:
            seen.append(signals["diesel.p_kw"])
        return seen[-1] == last_kw

    overrides = {"servers.scada": server, "units.diesel.request": "scada.wanted"}
    for more, last_kw in (({}, 4.0), ({"scheduler": None}, 0.0)):  # noqa: B007
        seen.clear()
        run = run_until(genset_scenario(genset.url), follow, overrides | more, arm=True)
        assert "has expired" in run.events.query("kind == 'request'")["message"].iloc[-1]


def test_model_mode_serves_nothing_and_a_taken_port_is_named(genset):
    scenario = lab(genset.url, MODBUS_POINTS)
    signals = cosim.run(cosim.load_scenario(scenario, {"duration": "1s"})).signals
    assert math.isnan(signals["scada.wanted"].iloc[-1]) and signals["feeder.p_kw"].iloc[-1] == 0
    result = cli("run", scenario, "--mode", "live")
    assert result.exit_code == 1 and "cannot serve scada" in result.stderr


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("servers.scada.points.p.source", "diesel.p_kww", "did you mean 'diesel.p_kw'?"),
        ("servers.scada.points.p.source", None, "cannot write this table"),
        ("units.diesel.request", "scada.p", "not an input"),
        ("units.diesel.points", {"p_kw": "scada.metered"}, "inputs for a meter"),
    ],
)
def test_mistakes_in_a_server(key, value, words):
    with pytest.raises(cosim.InputError, match=re.escape(words)):
        cosim.load_scenario(lab("modbus://127.0.0.1:5020", MODBUS_POINTS), {key: value})
