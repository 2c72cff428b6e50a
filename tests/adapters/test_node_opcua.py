"""Against node-opcua, an OPC UA stack that shares no code with ours."""

import asyncio
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import cosim
from adapters.link import LinkError
from adapters.opcua.client import OpcUaConnection
from adapters.opcua.settings import OpcUaDevice
from tests.support import ROOT, cli, cli_json, free_port, genset_scenario, require_program, run_until, write

NODE = "nsu=urn:lab:plc;s=Diesel."
POINTS = {
    "p_kw": {"node": f"{NODE}P"},
    "p_set_kw": {"path": "Objects/2:Diesel/Pset", "scale": 0.1, "access": "write"},
    "u_l2_v": {"node": f"{NODE}Phases", "index": 1, "access": "read_write"},
    "u_l3_v": {"path": "Diesel/Phases", "index": 2},
    "doubtful": {"node": f"{NODE}Doubtful"},
    **{f"t{n}": {"node": f"{NODE}T{n}"} for n in range(12)},
}


class Plc:
    def __init__(self, folder):
        self.folder, self.url = folder, f"opc.tcp://127.0.0.1:{free_port()}"
        self.process, self.restarts = None, 0

    def start(self):
        """Each start puts our namespace at another index."""
        command = ["node", ROOT / "tests/peers/plc.js", self.url.rpartition(":")[2], self.folder, str(self.restarts)]
        environment = os.environ | {"XDG_CONFIG_HOME": str(self.folder)}
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)
        self.restarts += 1
        assert "ready\n" in self.process.stdout

    def stop(self):
        self.process.kill()
        self.process.communicate()

    def security(self, name):
        files = {"certificate": "client.der", "private_key": "client.pem", "server_certificate": "server.der"}
        return {key: str(self.folder / name / file) for key, file in files.items()}


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    """It trusts the certificate in `known`, and not the one in `stranger`."""
    require_program("node")
    if not (ROOT / "tests/peers/node_modules").is_dir():
        pytest.skip("node-opcua is not installed; .ci/run installs it")
    server = Plc(tmp_path_factory.mktemp("plc"))
    assert cli("certificate", server.folder / "known").exit_code == 0
    (server.folder / "pki/trusted/certs").mkdir(parents=True)
    shutil.copy(server.folder / "known/client.der", server.folder / "pki/trusted/certs")
    server.start()
    try:
        for name in ("known", "stranger"):
            assert cli("certificate", server.folder / name, "--server", server.url).exit_code == 0
        yield server
    finally:
        server.stop()


async def read_until(connection, condition):
    deadline = time.monotonic() + 30
    while not condition(
        values := {name: s.value for name, s in (await connection.read(POINTS.keys() - {"p_set_kw"})).items()}
    ):
        assert time.monotonic() < deadline, values
        await asyncio.sleep(0.02)
    return values


def test_reading_subscribing_and_writing_plain_and_encrypted_through_a_restart(plc, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "s3cret-word")
    secured = {"security": plc.security("known"), "user": "lab", "password_env": "PLC_PASSWORD"}
    signed = {"security": plc.security("known") | {"mode": "sign", "policy": "Aes256Sha256RsaPss"}}
    kinds = [{}, {"subscribe": "50ms"}, secured, secured | {"subscribe": "50ms"}, signed]
    connections = [
        OpcUaConnection(OpcUaDevice(url=plc.url, timeout=10, stale_after=10, points=POINTS, **k)) for k in kinds
    ]

    async def exercise():
        for p_kw, connection in enumerate(connections, 1):
            await connection.open()
            assert [await connection.write("p_set_kw", 5 * p_kw), await connection.write("u_l2_v", p_kw)] == ["", ""]
            values = await read_until(connection, lambda v, p=p_kw: (v["p_kw"], v["u_l2_v"]) == (4 * p, p))
            assert (values["u_l3_v"], values["doubtful"], values["t11"]) == (232, None, 11)

    async def run():
        await exercise()
        plc.stop()
        for connection in connections:
            with pytest.raises(LinkError):
                await read_until(connection, lambda _: False)
            await connection.close()
        plc.start()
        await exercise()
        await asyncio.gather(*(connection.close() for connection in connections))

    asyncio.run(run())


@pytest.mark.parametrize("keys", [{}, {"subscribe": "50ms"}])
def test_the_loop_notices_a_silent_link_and_recovers(plc, keys):
    stages = []

    def silence(signals):
        state = signals["genset.p_kw.quality"], signals["diesel.p_kw"]
        if not stages and state == ("good", 4):
            stages.append(plc.process.send_signal(signal.SIGSTOP))
        elif len(stages) == 1 and (signals["genset.p_kw.age_ms"] or 0) > 1500:
            stages.append(plc.process.send_signal(signal.SIGCONT))
            assert state == ("stale", None)
        return len(stages) == 2 and state == ("good", 4)

    device = {"url": plc.url, "timeout": "1s", "stale_after": "1s", "points": dict(list(POINTS.items())[:2]), **keys}
    try:
        run = run_until(genset_scenario(plc.url), silence, {"devices.genset": device}, arm=True)
    finally:
        plc.process.send_signal(signal.SIGCONT)
    assert {"device_lost", "device_back", "safe_state"} <= set(run.events["kind"])


def test_a_value_that_never_changes_stays_fresh_under_subscription(plc):
    device = {"url": plc.url, "subscribe": "50ms", "stale_after": "2s", "points": {"p_kw": POINTS["t7"]}}
    overrides = {"devices.genset": device, "scheduler": None, "duration": "5s"}
    run = cosim.run(cosim.load_scenario(genset_scenario(plc.url), overrides), mode="live")
    assert (run.signals["diesel.p_kw"] == 7).all() and "device_lost" not in set(run.events["kind"])


def probe(plc, **keys):
    write("lab.yaml", json.dumps({"version": 1, "devices": {"plc": {"url": plc.url, "points": POINTS, **keys}}}))
    status, result = cli_json("probe", "lab.yaml")
    return status, result["devices"]["plc"]


def test_untrusted_certificates_and_a_wrong_password_are_refused(plc, monkeypatch):
    impostor = plc.security("known") | {"server_certificate": plc.security("stranger")["certificate"]}
    monkeypatch.setenv("PLC_PASSWORD", "wrong-word")
    for keys, words in (
        ({"security": impostor}, "the server's certificate is not trusted"),
        ({"security": plc.security("stranger")}, "must trust our certificate"),
        (
            {"security": plc.security("known"), "user": "lab", "password_env": "PLC_PASSWORD"},
            "check `user` and the password",
        ),
        ({"user": "lab", "password_env": "UNSET_PASSWORD"}, "UNSET_PASSWORD is not set"),
    ):
        status, device = probe(plc, **keys)
        assert (status, device["connected"]) == (1, False) and words in device["problem"]
        assert "wrong-word" not in str(device)


@pytest.mark.parametrize(("node", "why"), [("PSet", "BadNodeIdUnknown"), ("P", "read-only")])
def test_arming_is_refused_if_the_setpoint_cannot_be_written(plc, node, why):
    points = {"p_kw": POINTS["t0"], "p_set_kw": {"node": NODE + node, "access": "write"}}
    scenario = cosim.load_scenario(genset_scenario(plc.url), {"devices.genset": {"url": plc.url, "points": points}})
    with pytest.raises(cosim.RunError, match=why):
        cosim.run(scenario, mode="live", arm=True)


def test_the_password_reaches_no_file_of_a_run(plc, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "s3cret-word")
    login = {"security": plc.security("known"), "user": "lab", "password_env": "PLC_PASSWORD"}
    overrides = {"devices.genset": {"url": plc.url, "points": dict(list(POINTS.items())[:2]), **login}}
    run = run_until(genset_scenario(plc.url), lambda signals: signals["diesel.p_kw"] == 4, overrides, arm=True)
    assert not any(b"s3cret-word" in file.read_bytes() for file in run.path.rglob("*") if file.is_file())


def test_browsing_gives_a_scenario_that_probe_reads(plc):
    browsed = cli("probe", plc.url, "--browse")
    Path("found.yaml").write_text(browsed.stdout)
    status, result = cli_json("probe", "found.yaml")
    points = result["devices"]["device"]["points"]
    assert status == 0 and (points["diesel_phases_2"]["value"], points["diesel_t11"]["value"]) == (232, 11)
    assert f'diesel_pset: {{node: "{NODE}Pset", type: int16}}' in browsed.stdout
    assert "Objects has no Desel" in cli("probe", plc.url, "--browse", "--under", "Desel").stderr
