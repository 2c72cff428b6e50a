import shutil
import socket
import threading
from pathlib import Path

import pandas as pd
import pytest

import cosim
from tests.support import ROOT, cli, cli_json, genset_scenario, run_until, write

FAULTS = {
    "weak": {"type": "under-delivery", "target": "diesel_1", "at": "10min", "share": 0.7},
    "noise": {"type": "noise", "target": "diesel_2", "at": 0, "sigma": 0.05},
    "gone": {"type": "restart", "target": "genset", "at": "40min", "for": "10min"},
    "broken": {"type": "breakdown", "target": "diesel_2", "at": "80min", "for": "15min"},
}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    assert cli("new", "ieee14-trust", home / "lab").exit_code == 0
    keys = {"duration": "3h", "faults": FAULTS, "reserves": {}, "safety.grid_guard": True, "safety.watchdog": "60s"}
    keys["start"] = "2026-01-15T10:00:00+01:00"  # when all three run
    run = cosim.run(cosim.load_scenario(home / "lab", keys), mode="emulated", speed=1200, out=home / "run")
    assert {"device_lost", "device_back", "breakdown"} <= set(run.events["kind"]) and run.steps >= 180
    shutil.rmtree(home / "lab")
    return run.path


@pytest.fixture
def moved(recorded):
    return Path(shutil.copytree(recorded, "elsewhere/moved"))


def test_an_emulated_run_with_faults_replays_elsewhere_without_a_device(moved, monkeypatch):
    monkeypatch.setattr("subprocess.Popen", None)
    monkeypatch.setattr(socket.socket, "connect", None)
    status, answer = cli_json("replay", moved, "--out", "again")
    assert (status, answer["identical"], answer["changed"], answer["open_loop"]) == (0, True, [], [])
    then, now = cosim.load_run(moved), cosim.load_run("again")
    pd.testing.assert_frame_equal(then.signals, now.signals, check_like=True, rtol=1e-12)
    assert now.summary["mode"] == "replay" and cosim.replay(now).identical


@pytest.mark.parametrize(
    ("signal", "moves_a_setpoint"), [(None, False), ("genset.p_kw", True), ("grid.vm_min_pu", False)]
)
def test_a_changed_recording_is_noticed(moved, signal, moves_a_setpoint):
    frame = pd.read_parquet(moved / "signals.parquet")
    if signal:
        frame.loc[20:, signal] *= 0.5
    frame.to_parquet(moved / "signals.parquet", row_group_size=7)
    status, answer = cli_json("replay", moved)
    assert (status, answer["changed"]) == ((1, [signal]) if signal else (0, []))
    assert answer["identical"] != moves_a_setpoint
    assert not moves_a_setpoint or 20 <= answer["first_difference"]["step"] < 40


def test_a_changed_setpoint_or_input_is_named(moved):
    frame = pd.read_parquet(moved / "signals.parquet")
    frame.loc[33, "diesel_3.p_set_kw"] += 0.001
    frame.to_parquet(moved / "signals.parquet")
    demand = next(moved.glob("inputs/*/*.csv"))
    demand.write_text(demand.read_text() + "\n")
    result = cli("replay", moved)
    assert result.exit_code == 1 and "differ in 1 of" in result.stdout and demand.name in result.stdout
    assert "First in step 33" in result.stdout and "diesel_3 had" in result.stdout


def test_other_settings_on_the_same_measurements_name_the_open_loop(moved):
    status, answer = cli_json("replay", moved, "--set", "reserves=null", "--set", "scheduler.trust=false")
    assert status == 0 and not answer["identical"] and "diesel_1.p_kw" in answer["open_loop"]
    assert cosim.load_run(answer["out"]).signals["genset.p_kw"].equals(cosim.load_run(moved).signals["genset.p_kw"])
    for key, words in (
        ("step=1s", "cannot change"),
        ("devices.genset.points.x={register: input, address: 9, type: int16}", "no readings of genset.x"),
    ):
        result = cli("replay", moved, "--set", key)
        assert result.exit_code == 2 and words in result.stderr


def test_late_plans_overdue_plans_and_an_emergency_stop_come_in_their_steps(genset):
    write("helper.py", "import threading\nGO = threading.Event()\n")
    write(
        "slow.py",
        """
        import helper

        class Slow:
            def plan(self, problem):
                period = round(problem.time_s / problem.period_s)
                helper.GO.wait({0: 0.3, 1: 1.0}.get(period, 0))
                return {"diesel": [2 + period % 7]}
        """,
    )
    scheduler = {"type": "slow:Slow", "period": "1s", "deadline": "600ms"}
    scenario, stop = (
        cosim.load_scenario(genset_scenario(genset.url, duration="60s"), {"scheduler": scheduler}),
        threading.Event(),
    )
    options = {"mode": "live", "arm": True, "emergency_stop": stop}
    run = cosim.run(scenario, out="run", on_step=lambda step, _: step < 75 or stop.set(), **options)
    assert {"plan_late", "plan_failed", "trip"} <= set(run.events["kind"])
    assert {file.name for file in Path("run/inputs").glob("*.py")} == {"slow.py", "helper.py"}
    Path("slow.py").unlink()
    writes = len(genset.log)
    again = cosim.replay("run")
    assert again.identical and again.steps == run.steps and len(genset.log) == writes
    assert again.run.summary["trip"] == "emergency stop"


def test_an_interrupted_run_and_a_model_run_replay(genset):
    scenario = genset_scenario(genset.url, ((0, 5), (60, 5)))
    for run in (run_until(scenario, lambda row: row["diesel.p_kw"] > 3, arm=True), cosim.run(scenario)):
        again = cosim.replay(run)
        assert again.identical and again.steps == run.steps and run.signals["diesel.p_set_kw"].iloc[-1] > 3


def test_keys_and_comments_stay_out_of_the_run_folder():
    assert cli("certificate", "keys").exit_code == 0
    certificate, key = sorted(Path("keys").iterdir(), key=lambda file: b"PRIVATE KEY" in file.read_bytes())
    security = (
        f"{{policy: Basic256Sha256, certificate: {certificate}, private_key: {key}, server_certificate: {certificate}}}"
    )
    head = "version: 1  # hunter2\nduration: 1s\nstep: 1s\ngrid: {model: ieee14}\n"
    device = f"devices:\n  plc: {{url: 'opc.tcp://127.0.0.1:4840', security: {security}, points: {{}}}}\n"
    run = cosim.run(write("lab.yaml", head + device))
    stored = b"".join(file.read_bytes() for file in run.path.rglob("*") if file.is_file())
    assert b"PRIVATE KEY" in key.read_bytes() and b"PRIVATE KEY" not in stored and b"hunter2" not in stored


def test_a_folder_without_inputs_says_so():
    result = cli("replay", next((ROOT / "tests/data/format-1").glob("*/run.json")).parent)
    assert result.exit_code == 2 and "record the run again" in result.stderr
