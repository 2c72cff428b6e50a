import json
import os
import runpy
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pandas as pd
import pytest

import cosim
from tests.support import (
    assert_within_band_and_ramp,
    blocks,
    cli,
    cli_process,
    free_port,
    genset_scenario,
    require_program,
    served,
    wait_until,
    write,
)

KEYS = {"start": "2026-01-15T10:00:00+01:00", "duration": "1h", "reserves": {}, "safety.watchdog": "20s"}
SET = [each for key, value in KEYS.items() for each in ("--set", f"{key}={value}")]


def assert_same(one, other):
    columns = [name for name in one.columns if not name.endswith(".age_ms")]
    pd.testing.assert_frame_equal(one.signals[columns], other.signals[columns], check_exact=True)


@pytest.fixture(scope="module")
def parts():
    with served(*([part, "ieee14-trust", *SET] for part in ("rig", "grid", "agents"))) as servers:
        yield dict(zip(("rig", "grid", "agents"), (each.address for each in servers), strict=True))


def lab(**remote):
    return cosim.load_scenario("ieee14-trust", KEYS | {"remote": remote})


@pytest.mark.parametrize("chosen", [("rig",), ("grid", "agents"), ("rig", "grid", "agents")], ids="+".join)
def test_served_parts_give_the_results_of_a_local_run(parts, chosen):
    run = cosim.run(lab(**{part: parts[part] for part in chosen}))
    assert run.ok and run.signals["diesel_1.p_kw"].max() > 1
    assert_same(cosim.run(lab()), run)
    assert cosim.replay(run).identical


def test_a_mosaik_script_couples_our_rig_and_grid_with_mosaik_csv(parts):
    write("requests.csv", "Time,diesel,roof\n2026-01-15 10:00,3,0\n2026-01-15 10:20,5,20000\n2026-01-15 12:00,0,0\n")
    script = blocks("docs/remote.md", "python")[0].replace("127.0.0.1:5555", parts["rig"])
    assert parts["rig"] in script
    runpy.run_path(str(write("script.py", script)))
    signals = cosim.load_run("coupled").signals
    assert list(signals["diesel_1.p_kw"].iloc[[15, 39]].round(3)) == [3, 5]
    assert signals["bus.14.vm_pu"].iloc[39] > signals["bus.14.vm_pu"].iloc[15] + 0.015


def test_ends_that_disagree_are_refused_and_the_server_goes_on(parts):
    for arguments, words in (
        (("--remote", f"rig={parts['rig']}", "--mode", "emulated"), "it is model, and the run is emulated"),
        (("--remote", f"rig={parts['rig']}", "--set", "step=30s"), "differs in step"),
        (("--remote", f"grid={parts['grid']}", "--set", "units.diesel_1.bus=4"), "differs in units"),
        (("--remote", f"agents={parts['agents']}", "--set", "series.demand.scale=0.5"), "differs in series"),
        (("--remote", f"grid={parts['agents']}"), "the port of the agents"),
        (("--remote", f"rig={parts['grid']}"), "a served grid does not take"),
        (("--remote", f"rig=127.0.0.1:{free_port()}"), "start `cosim serve rig` there"),
        (("--remote", f"agents=127.0.0.1:{free_port()}"), "start `cosim serve agents` there"),
    ):
        result = cli("run", "ieee14-trust", *SET, *arguments)
        assert result.exit_code == 1 and words in result.output and not Path("runs").exists()
    with socket.create_connection(("127.0.0.1", int(parts["rig"].split(":")[1]))) as stranger:
        stranger.sendall(b"\0\0\0\4junk")
    wait_until(
        lambda: cli("run", "ieee14-trust", *SET, "--duration", "2min", "--remote", f"rig={parts['rig']}").exit_code == 0
    )


def test_an_emergency_stop_crosses_the_link_while_a_long_step_waits(genset):
    scenario, stop = genset_scenario(genset.url, ((0, 5), (600, 5)), "10min"), threading.Event()
    with served(["rig", scenario, "--mode", "live", "--arm", "--set", "step=5min"]) as (rig,):
        threading.Thread(target=lambda: wait_until(lambda: 5 in genset.setpoints) and stop.set(), daemon=True).start()
        loaded = cosim.load_scenario(scenario, {"step": "5min", "remote.rig": rig.address})
        with pytest.raises(cosim.RunError, match="it is live, ARMED, and the run is live, not armed"):
            cosim.run(loaded, mode="live")
        run = wait_until(lambda: cosim.run(loaded, mode="live", arm=True, emergency_stop=stop))
        assert rig.wait(60) == 1 and "Refused a run: it is live, ARMED" in rig.stderr.read()
    assert (run.summary["trip"], run.summary["unsafe"], genset.setpoints[-2:]) == ("emergency stop", {}, [5, 0])
    assert list(run.signals["diesel.p_set_kw"]) in ([5], [0])


def test_a_served_grid_that_differs_starts_nothing_and_one_that_hangs_ends_the_run_safely(genset):
    scenario = genset_scenario(genset.url, ((0, 5), (60, 5)), "60s")
    with served(["grid", scenario]) as (grid,):
        mistaken = cosim.load_scenario(scenario, {"remote.grid": grid.address, "seed": 99})
        with pytest.raises(cosim.RunError, match="differs in seed"):
            cosim.run(mistaken, mode="live", arm=True)
        assert not genset.setpoints
        loaded = cosim.load_scenario(scenario, {"remote.grid": grid.address, "safety.watchdog": "3s"})
        hang = lambda _, row: row["diesel.p_kw"] < 3.9 or grid.send_signal(signal.SIGSTOP)  # noqa: E731
        run = cosim.run(loaded, mode="live", arm=True, on_step=hang)
    assert run.summary["status"] == "tripped" and not run.summary["unsafe"]
    assert f"the run is kept waiting by the grid at {grid.address}" in set(run.events["message"])
    assert 5 in genset.setpoints and genset.setpoints[-1] == 0


@pytest.fixture
def namespaces():
    """Two hosts of our own, with a cable between them."""
    require_program("ip")
    if os.geteuid():
        pytest.skip("network namespaces need root")
    names = {side: f"cosim-{side}-{os.getpid()}" for side in ("lab", "office")}

    def ip(words):
        subprocess.run(["ip", *words.format(**names).split()], check=True)

    try:
        for side in names:
            ip(f"netns add {{{side}}}")
        ip("-n {lab} link add cable type veth peer name cable netns {office}")
        for number, side in enumerate(names, 1):
            for words in (f"address add 10.99.0.{number}/24 dev cable", "link set cable up", "link set lo up"):
                ip(f"-n {{{side}}} {words}")
        yield *(("ip", "netns", "exec", name) for name in names.values()), lambda: ip("-n {office} link set cable down")
    finally:
        for name in names.values():
            subprocess.run(["ip", "netns", "delete", name], check=False)


def test_with_the_rig_in_another_namespace_an_emulated_run_gives_the_local_results(namespaces):
    in_lab, in_office, _ = namespaces
    common = ["ieee14-trust", *SET, "--mode", "emulated"]
    with served(["rig", *common, "--host", "10.99.0.1"], prefix=in_lab) as (rig,):
        remote = ["--speed", "max", "--remote", f"rig={rig.address}", "--out", "far"]
        with cli_process("run", *common, *remote, prefix=in_office) as loop:
            local = cosim.run(lab(), mode="emulated", speed="max")
            assert loop.wait(120) == 0, loop.stderr.read()
    assert_same(local, cosim.load_run("far"))


def test_cutting_the_link_brings_the_units_to_their_safe_state(namespaces):
    in_lab, in_office, cut = namespaces
    scenario = genset_scenario("modbus://127.0.0.1:5020", ((0, 5), (100, 5)), "100s", ramp=4)
    common = [scenario, "--mode", "live", "--arm", "--set", "safety.watchdog=3s"]
    with cli_process("emulate", scenario, "--log", "--json", prefix=in_lab) as device:
        device.stdout.readline()
        with (
            served(["rig", *common, "--host", "10.99.0.1"], prefix=in_lab) as (rig,),
            cli_process("run", *common, "--remote", f"rig={rig.address}", "--out", "far", prefix=in_office) as loop,
        ):
            writes = []
            for write_ in map(json.loads, device.stdout):
                writes.append((write_["time_s"], write_["value"]))
                if write_["value"] == 5:
                    cut()
                if write_["value"] == 0 and 5 in dict(writes).values():
                    break
            assert rig.wait(60) == loop.wait(60) == 1 and "link to the loop was lost" in rig.stderr.read()
    falling = [p_kw for _, p_kw in writes[[p_kw for _, p_kw in writes].index(5) :]]
    assert falling == sorted(falling, reverse=True) and len(set(falling)) > 4
    assert_within_band_and_ramp([(time_s + 0.05 * at, p_kw) for at, (time_s, p_kw) in enumerate(writes)], 4)
    summary = json.loads(Path("far/summary.json").read_text())
    assert summary["status"] == "tripped" and "is lost" in summary["unsafe"]["diesel"]
