import asyncio
import json
import socket
from pathlib import Path

import pandas as pd
import pytest

import cosim
from tests.support import cli, cli_json, genset_scenario, wait_until, write

METER = """
    version: 1
    duration: 4min
    step: 1min
    grid: {model: ieee14}
    series:
      metered: {file: meter.csv}
    units:
      meter: {type: meter, bus: 14, scale: 1000, series: metered}
"""
OWN = """
    version: 1
    duration: 4min
    step: 1min
    grid: {model: ieee14}
    units:
      "<b>x</b>": {type: diesel, bus: 9, p_max_kw: 10}
    scheduler: {type: "mine:Mine", period: 1min, options: {first_kw: 2}}
"""


def own_scheduler(body):
    lines = [
        "class Mine:",
        "    def __init__(self, first_kw): self.first_kw = first_kw",
        "    def plan(self, problem):",
    ]
    write("lab/mine.py", "\n".join([*lines, f"        {body}"]))
    return write("lab/scenario.yaml", OWN)


def test_the_same_seed_gives_the_same_numbers_and_no_socket_is_opened(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("model mode opened a connection"))

    def signals(seed):
        breakdown = {"mean_time_between": "1h", "repair_time": "10min"}
        overrides = {"duration": "6h", "seed": seed, "units.diesel_3.breakdown": breakdown}
        return cosim.run(cosim.load_scenario("ieee14-diesel", overrides)).signals

    first = signals(1)
    pd.testing.assert_frame_equal(first, signals(1), check_exact=True)
    assert not first.equals(signals(2))


def test_the_run_folder_has_the_promised_columns_and_the_mode_everywhere():
    result = cli("run", "ieee14-diesel", "--duration", "10min", "--seed", "5", "--out", "run")
    assert result.exit_code == 0 and "(model)" in result.stdout and "Results are in run" in result.stdout
    signals = pd.read_parquet("run/signals.parquet")
    assert signals["time"].iloc[1] == pd.Timestamp("2026-01-14T23:01:00Z") and len(signals) == 10
    promised = (
        "diesel_1.p_kw diesel_1.p_set_kw genset.p_kw genset.p_kw.quality bus.9.vm_pu grid.vm_min_pu grid.vm_max_pu"
    )
    assert {*promised.split(), "clock.lateness_ms"} <= set(signals)
    info = json.loads(Path("run/run.json").read_text())
    assert (info["format_version"], info["mode"], info["seed"]) == (1, "model", 5)
    assert info["scenario"]["units"]["diesel_1"]["min_up"] == 4800 and "pandapower" in info["versions"]
    assert set(cosim.load_run("run").events["mode"]) == {"model"}
    assert "ieee14-diesel (model)" in Path("run/report.html").read_text(encoding="utf-8")


def test_the_summary_does_not_depend_on_how_the_rows_are_parted(monkeypatch):
    breakdown = {"mean_time_between": "1h", "repair_time": "10min"}
    scenario = cosim.load_scenario("ieee14-diesel", {"duration": "6h", "units.diesel_3.breakdown": breakdown})
    whole = cosim.run(scenario)
    monkeypatch.setattr("cosim.recording.journal._CHUNK_VALUES", 1000)
    monkeypatch.setattr("cosim.recording.journal._CHUNK_ROWS", 1)
    parted = cosim.run(scenario)
    assert len(list(parted.parts([]))) > 20 and whole.summary["units"]["diesel_3"]["starts"] > 1
    for name, figures in whole.summary["units"].items():
        assert parted.summary["units"][name] == pytest.approx(figures)
        assert figures["energy_kwh"] == pytest.approx(whole.signals[f"{name}.p_kw"].sum() / 60)
    assert all(parted.summary[key] == whole.summary[key] for key in ("grid", "devices", "clock"))


def test_a_run_folder_is_never_overwritten():
    kept = write("run/notes.txt", "mine")
    assert cli("run", "ieee14-diesel", "--out", "run").exit_code == 2
    assert list(Path("run").iterdir()) == [kept]


def test_a_diverged_step_is_recorded_and_the_next_is_clean():
    write("meter.csv", "time_s,p_kw\n0,5\n60,-5000\n120,5\n180,-90\n")
    status, summary = cli_json("run", write("lab.yaml", METER))
    signals = cosim.load_run(summary["out"]).signals
    assert list(signals["grid.status"]) == ["solved", "diverged", "solved", "solved"]
    assert signals["bus.14.vm_pu"].iloc[2] == signals["bus.14.vm_pu"].iloc[0] and pd.isna(
        signals["bus.14.vm_pu"].iloc[1]
    )
    assert status == 1 and (summary["grid"]["diverged_steps"], summary["grid"]["violation_steps"]) == (1, 1)


def test_a_meter_without_its_device_does_not_pass_for_zero():
    scenario = genset_scenario("modbus://127.0.0.1:5020")
    result = cli(
        "run",
        scenario,
        "--set",
        "units.diesel={type: meter, bus: 9, device: genset}",
        "--set",
        "scheduler=null",
    )
    assert result.exit_code == 2 and "needs a `series`" in result.stderr


def test_a_fixed_schedule_sets_units_and_grid_elements():
    scenario = genset_scenario("modbus://127.0.0.1:5020", duration="0.2s", ramp=1000)
    write("plan.csv", "time_s,diesel.p_kw,load.0.p_mw\n0,5,21.7\n0.1,3,31.7\n")
    signals = cosim.run(scenario).signals
    assert list(signals["diesel.p_set_kw"]) == [5, 5, 3, 3] and list(signals["diesel.p_kw"]) == [0, 5, 5, 3]
    load_mw = (signals["grid.import_kw"] - signals["grid.losses_kw"]) / 1e3 + signals["diesel.p_kw"] + 40
    assert list(load_mw) == pytest.approx([259, 259, 269, 269], abs=1e-4)


def test_a_users_scheduler_runs_and_their_names_stay_text():
    run = cosim.run(own_scheduler("print('hello'); return {'<b>x</b>': [self.first_kw + problem.time_s / 60]}"))
    assert list(run.signals["<b>x</b>.p_set_kw"]) == [2, 3, 4, 5]
    assert "<b>x</b>" not in (run.path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert cli_json("run", "lab")[1]["units"]["<b>x</b>"]["starts"] == 1


@pytest.mark.parametrize(
    "later", ["1 / 0", "None", "{'other': [1]}", "{'<b>x</b>': [float('nan')]}", "{'<b>x</b>': 3}"]
)
def test_after_a_failed_plan_the_last_one_goes_on(later):
    run = cosim.run(own_scheduler(f"return ({later}) if problem.time_s else {{'<b>x</b>': [2, 3]}}"))
    assert list(run.signals["<b>x</b>.p_set_kw"]) == [2, 3, 3, 3]
    assert not run.ok and run.summary["problems"][0].startswith("3 plans failed")


@pytest.mark.parametrize(("fallback", "then_kw"), [("safe", 0), ("merit-order", 7)])
def test_when_the_last_plan_has_run_out_the_stated_fallback_follows(fallback, then_kw):
    scenario = own_scheduler("return 1 / 0 if problem.time_s else {'<b>x</b>': [2, 3]}")
    write("lab/demand.csv", "time_s,kw\n0,7\n240,7\n")
    overrides = {"scheduler.fallback": fallback, "scheduler.demand": "d", "series.d.file": "demand.csv"}
    run = cosim.run(cosim.load_scenario(scenario, overrides))
    assert list(run.signals["<b>x</b>.p_set_kw"]) == [2, 3, then_kw, then_kw] and "fallback" in set(run.events["kind"])


def test_a_scheduler_that_hangs_does_not_hang_the_run():
    scenario = own_scheduler("import threading; problem.time_s and threading.Event().wait(); return {'<b>x</b>': [2]}")
    run = cosim.run(cosim.load_scenario(scenario, {"scheduler.deadline": "1s"}))
    assert list(run.signals["<b>x</b>.p_set_kw"]) == [2] * 4 and "no plan within 1 s" in run.summary["problems"][0]


def test_a_slow_plan_does_not_hold_up_a_real_time_step():
    wait = "wait_until(Path('go').exists); return {'<b>x</b>': [4]}"
    scenario = own_scheduler(f"from pathlib import Path; from {wait_until.__module__} import wait_until; {wait}")

    def on_step(step, signals):
        if step == 3:
            Path("go").touch()

    overrides = {"duration": "3s", "step": "50ms"}
    run = cosim.run(cosim.load_scenario(scenario, overrides), mode="emulated", on_step=on_step)
    setpoints = run.signals["<b>x</b>.p_set_kw"]
    assert list(setpoints[:4]) == [0] * 4 and setpoints.iloc[-1] == 4 and "plan_late" in set(run.events["kind"])


def test_it_runs_inside_a_notebooks_event_loop():
    async def cell():
        return cosim.run(cosim.load_scenario("ieee14-diesel", {"duration": "3min"}))

    assert len(asyncio.run(cell()).signals) == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--arm"], "--mode live"),
        (["--speed", "0"], "not a speed"),
        (["--duration", "2d"], "before the run does"),
    ],
)
def test_a_bad_option_is_exit_status_2(options, words):
    result = cli("run", "ieee14-diesel", *options)
    assert result.exit_code == 2 and words in result.stderr and not Path("runs").exists()
