"""What an outside Modbus server sees, and what is left on disk, when one of our processes fails."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import cosim
from tests.support import assert_within_band_and_ramp, cli, cli_process, genset_scenario, run_until, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
ARMED = ("--mode", "live", "--arm", "--out", "run")


def have_ended(processes):
    return not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in processes)


@pytest.mark.parametrize(
    ("name", "exit_status", "status"),
    [
        ("SIGINT", 130, "interrupted"),
        ("SIGTERM", 130, "interrupted"),
        ("SIGKILL", -9, "unfinished"),
        ("SIGSTOP", 1, "tripped"),
    ],
)
def test_a_signal_ramps_the_unit_to_its_safe_state(genset, name, exit_status, status):
    watchdog = ["--set", "safety.watchdog=3s"] * (name == "SIGSTOP")
    with cli_process("run", genset_scenario(genset.url, duration="10min"), *ARMED, *watchdog) as process:
        wait_until(lambda: genset.setpoints.count(5) > 3)
        helpers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, name))
        wait_until(lambda: genset.setpoints[-1] == 0)
        safe_from = len(genset.setpoints)
        process.send_signal(signal.SIGCONT)
        output, errors = process.communicate(timeout=60)
    assert helpers and wait_until(lambda: have_ended(helpers))
    assert not any(genset.setpoints[safe_from:]) and "Traceback" not in errors
    assert_within_band_and_ramp(genset.timed_floats(), ramp=20)
    run = cosim.load_run("run")
    assert (process.returncode, run.summary["status"]) == (exit_status, status) and 5 in set(
        run.signals["diesel.p_set_kw"]
    )
    assert name == "SIGKILL" or ("live, ARMED" in output and "safe_state" in set(run.events["kind"]))


@pytest.mark.parametrize("how", ["a second Ctrl-C", "Ctrl-\\", "cosim stop"])
def test_the_terminal_can_cut_a_slow_ramp_short(genset, how):
    genset.deliver(9)
    with cli_process("run", genset_scenario(genset.url, [(0, 9)], "10min", ramp=0.001), *ARMED) as process:
        wait_until(lambda: genset.setpoints)
        if how == "a second Ctrl-C":
            process.send_signal(signal.SIGINT)
            wait_until(lambda: genset.setpoints[-1] < 9)
            process.send_signal(signal.SIGINT)
        elif how == "Ctrl-\\":
            process.send_signal(signal.SIGQUIT)
        else:
            process.send_signal(signal.SIGSTOP)  # it must not depend on the loop
            assert cli("stop", "run").exit_code == 0
            wait_until(lambda: genset.setpoints[-1] == 0)
            process.send_signal(signal.SIGCONT)
        process.communicate(timeout=60)
    assert genset.setpoints[genset.setpoints.index(0) - 1] > 8 and genset.setpoints[-1] == 0
    assert cosim.load_run("run").summary["trip"] == (None if how == "a second Ctrl-C" else "emergency stop")
    assert cli("stop", "run").exit_code == 2


def test_a_safe_state_that_is_not_confirmed_is_reported_also_after_a_kill(genset):
    genset.deliver(5)
    genset.deliver = lambda _: None
    with cli_process("run", genset_scenario(genset.url, duration="10min"), *ARMED) as process:
        wait_until(lambda: genset.setpoints)
        process.kill()
        assert "CHECK diesel NOW" in process.communicate(timeout=60)[1]


def test_a_loop_that_hangs_loses_its_setpoints_for_good(genset):
    def hang(step, signals):
        if signals["diesel.p_kw"] == 4.0 and not safe_from:
            safe_from.append(wait_until(lambda: genset.setpoints[-1] == 0 and len(genset.setpoints)))

    safe_from = []
    scenario = cosim.load_scenario(genset_scenario(genset.url, duration="60s"), {"safety.watchdog": "2s"})
    run = cosim.run(scenario, mode="live", arm=True, on_step=hang)
    assert "did not renew" in run.summary["trip"] and not any(genset.setpoints[safe_from[0] :])


@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_when_the_io_process_dies_or_hangs_another_writes_the_safe_state(genset, name):
    def strike(step, signals):
        if signals["diesel.p_kw"] == 4.0 and not struck:
            struck.extend(each for each in psutil.Process().children() if "hil.io.process" in " ".join(each.cmdline()))
            struck[0].send_signal(getattr(signal, name))

    struck = []
    run = cosim.run(genset_scenario(genset.url, duration="60s"), mode="live", arm=True, on_step=strike)
    assert run.summary["status"] == "tripped" and "I/O process" in run.summary["trip"]
    assert genset.setpoints[-1] == 0 and run.summary["unsafe"] == {} and have_ended(struck)


def test_a_second_armed_run_cannot_hold_the_same_device(genset):
    def try_another(signals):
        if genset.setpoints:
            for flags in (["--arm"], []):
                url = f"devices.genset.url={genset.url.replace('127.0.0.1', 'localhost')}"
                others.append(cli("run", "lab.yaml", "--mode", "live", *flags, "--set", url, "--set", "duration=100ms"))
        return others

    others = []
    run_until(genset_scenario(genset.url), try_another, {"safety.watchdog": "60s"}, arm=True)
    armed, watching = others
    assert armed.exit_code == 1 and "held by another armed run" in armed.stderr and watching.exit_code == 0
    assert run_until("lab.yaml", lambda _: True, arm=True).summary["armed"]


def test_a_killed_run_keeps_its_steps_and_can_be_completed(genset):
    kill = "lambda step, _: step == 40 and os.kill(os.getpid(), 9)"
    script = f"import cosim, os; cosim.run('lab.yaml', mode='live', out='run', on_step={kill})"
    genset_scenario(genset.url, duration="60s")
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -9
    assert "NOTHING was stopped" in " ".join(cli("stop", "run").stderr.split())
    signals = cosim.load_run("run").signals
    assert 20 <= len(signals) <= 41, "20 steps are one second"

    assert cli("report", "run").exit_code == 0 and Path("run/report.html").is_file()
    assert json.loads(Path("run/summary.json").read_text())["status"] == "unfinished"
    assert cosim.load_run("run").signals.equals(signals) and Path("run/signals.parquet").is_file()


def test_a_full_disk_ends_the_run_safely_and_it_opens(genset):
    script = """if True:
        import cosim, resource

        def fill_disk(step, signals):
            print(step, flush=True)
            if step == 30:
                resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

        print(*cosim.run("lab.yaml", mode="live", arm=True, out="run", on_step=fill_disk).summary["problems"])
    """
    genset_scenario(genset.url, duration="60s")
    done = subprocess.run([sys.executable, "-c", script], check=False, capture_output=True, text=True)
    assert "the recording failed" in done.stdout and "Traceback" not in done.stderr
    last_step = max(int(line) for line in done.stdout.splitlines() if line.isdigit())
    assert 5 in genset.setpoints and genset.setpoints[-1] == 0
    assert last_step - len(cosim.load_run("run").signals) <= 20, "20 steps are one second"
    assert cli("report", "run").exit_code == 0
