import json
import signal
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import cosim
from tests.support import cli, cli_json, cli_process, wait_until, write

LAB = """
version: 1
duration: 20min
step: 1min
grid: {model: ieee14}
series: {demand: {value: 5, noise: {sigma: 1}}}
units: {diesel: {type: diesel, bus: 9, p_max_kw: 10, cost: {linear: 2}}}
scheduler: {type: "own:Own", demand: demand, period: 5min}
"""
#: It ends its whole process once, and waits for as long as a file says so.
OWN = """
import os, pathlib, time

class Own:
    def __init__(self, home="", factor=1):
        self.home, self.factor = home and pathlib.Path(home), factor

    def plan(self, problem):
        if self.home and problem.time_s == 0:
            with (self.home / "begun").open("a") as log:
                log.write(f"{problem.seed}\\n")
            if problem.seed == 3 and not (self.home / "died").exists():
                (self.home / "died").touch()
                os._exit(1)
            while problem.seed == 5 and (self.home / "wait").exists():
                time.sleep(0.05)
        return {"diesel": [self.factor * problem.demand_kw[0]]}
"""


@pytest.fixture(autouse=True)
def lab():
    write("own.py", OWN)
    return write("lab.yaml", LAB)


def test_a_sweep_loses_no_result_with_a_worker_and_resumes_after_a_kill(lab):
    command = [
        "sweep",
        lab,
        "--seeds",
        "1-4,5",
        "--set",
        f"scheduler.options.home={Path.cwd()}",
        "--out",
        "out",
        "--workers",
        1,
    ]
    write("wait", "")
    with cli_process(*command) as first:
        wait_until(lambda: Path("died").exists() and Path("out/results.jsonl").read_text().count("completed") >= 2, 180)
        family = {first.pid, *(each.pid for each in psutil.Process(first.pid).children(recursive=True))}
        assert {link.laddr.ip for link in psutil.net_connections() if link.pid in family} == {"127.0.0.1"}
        assert "another sweep" in cli(*command).stderr
        first.send_signal(signal.SIGKILL)
        first.wait()
    Path("wait").unlink()
    done = Path("out/results.jsonl").read_text().count("completed")
    with Path("out/results.jsonl").open("a") as journal:
        journal.write('\n["cut", {"sta')
    Path("begun").write_text("")
    assert cli(*command).exit_code == 0 and len(set(Path("begun").read_text().split())) <= 5 - done + 1
    table = pd.read_csv("out/sweep.csv", index_col="seed")
    expected = [
        cosim.run(cosim.load_scenario(lab, {"seed": seed})).summary["units"]["diesel"]["cost"] for seed in range(1, 6)
    ]
    assert list(table["cost"]) == pytest.approx(expected) and table["ok"].all() and len(set(expected)) == 5


def test_a_cluster_gets_the_files_and_every_combination_has_its_row(lab):
    varied = ["--vary", "scheduler.options.factor=1,0.5", "--vary", "description='=1+1',plain"]
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        processes=False,
        protocol="tcp",
    ) as cluster:
        status, answer = cli_json(
            "sweep", lab, *varied, "--out", "out", "--cluster", cluster.scheduler_address, "--keep"
        )
    costs = [row["cost"] for row in answer["runs"]]
    assert status == 0 and costs == pytest.approx([costs[0]] * 2 + [costs[0] / 2] * 2)
    assert (
        ",'=1+1," in Path("out/sweep.csv").read_text()
        and cosim.replay(f"out/runs/{answer['runs'][3]['run']}").identical
    )
    assert json.loads(cli("sweep", lab, *varied, "--out", "out", "--json").stdout)["runs"] == answer["runs"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--mode", "live"], "never drives real devices"),
        (["--seeds", "5-1"], "write it like 1-20"),
        (["--seeds", "1-6000", "--vary", "step=1s,2s"], "past the limit"),
        (["--vary", "units.diesel.p_max_kw=5,lots"], "units.diesel.p_max_kw"),
        (["--vary", "step"], "write it as key.path=a,b"),
        (["--vary", "seed=1,2"], "with --seeds"),
        (["--out", "."], "not a sweep"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(lab, arguments, words):
    result = cli("sweep", lab, "--out", "out", *arguments)
    assert result.exit_code == 2 and words in result.stderr and not Path("out").exists()
