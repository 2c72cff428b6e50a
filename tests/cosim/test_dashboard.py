import json
import re
import signal
import socket
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import cosim
from tests.support import browser, cli, cli_process, free_port, genset_scenario, wait_until

ODD = ["units.<b>x</b>={type: meter, bus: 4, series: demand}", 'units.a"\\b={type: meter, bus: 5, series: demand}']


@contextmanager
def watched(*arguments):
    with cli_process("run", *arguments, "--dashboard-port", free_port(), "--out", "run") as process:
        line = next(line for line in process.stderr if line.startswith("Dashboard"))
        process.address, process.token = re.search(r"(http://127\.0\.0\.1:\d+)/\?token=(\S+)", line).groups()
        yield process


def ask(url, method="GET", **headers):
    try:
        with build_opener(ProxyHandler({})).open(Request(url, method=method, headers=headers), timeout=30) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as refusal:
        return refusal.code, ""


def state(run):
    return json.loads(ask(f"{run.address}/state")[1])


def test_the_page_updates_and_only_its_token_stops_the_emulated_units():
    odd = [each for key in (*ODD, "step=1s", "reserves={}", "safety.watchdog=60s") for each in ("--set", key)]
    odd += ["--set", "units.<b>x</b>.factor=0.01", "--set", 'units.a"\\b.factor=0.01']
    with watched("ieee14-trust", "--mode", "emulated", "--speed", "10", *odd) as run, browser() as page:

        def text(name):
            return page.find_element("id", name).text

        page.get(run.address)
        wait_until(lambda: "token" in text("stop"))
        assert not page.find_element("id", "stop").is_enabled()
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer \xe4"}):
            assert ask(f"{run.address}/stop", "POST", **headers)[0] == 403
        assert ask(f"{run.address}/stop?token={run.token}")[0] == 404
        assert ask(f"{run.address}/state", Host="other.example")[0] == 403

        page.get(f"{run.address}/?token={run.token}")
        before = wait_until(lambda: text("time"))
        wait_until(lambda: text("time") != before and "running" in text("units"))
        assert text("mode") == "emulated, no hardware" and "answers" in text("devices") and not text("banner")
        assert "<b>x</b>" in text("units") and not page.find_elements("tag name", "b")
        assert len(page.find_elements("css selector", "#grid circle:is(.ok, .near)")) == 14 and "Lacking" in text(
            "balance"
        )

        families = {
            each.name: each.samples for each in text_string_to_metric_families(ask(f"{run.address}/metrics")[1])
        }
        assert {"diesel_1", "<b>x</b>", 'a"\\b'} <= {each.labels["unit"] for each in families["cosim_unit_p_kw"]}
        assert families["cosim_steps"][0].value > 1 and families["cosim_tripped"][0].value == 0

        page.find_element("id", "stop").click()
        wait_until(lambda: "ended: tripped (emergency stop)" in text("banner"))
        assert run.wait(90) == 1

        page.get(Path("run/report.html").absolute().as_uri())
        assert "<b>x</b>" in [each.text for each in page.find_elements("tag name", "h3")]
        assert page.find_elements("css selector", ".main-svg") and len(page.find_elements("tag name", "b")) == 1
    result = cosim.load_run("run")
    powers_kw = result.signals.filter(regex=r"diesel_\d\.p_kw")
    assert powers_kw.max().max() > 1 and (powers_kw.iloc[-1] < 0.6).all() and not result.summary["unsafe"]
    assert not any(run.token.encode() in file.read_bytes() for file in Path("run").rglob("*") if file.is_file())


def test_the_stop_works_while_the_loop_hangs(genset):
    with watched(genset_scenario(genset.url, ((0, 5), (60, 5)), "100s"), "--mode", "live", "--arm") as run:
        wait_until(lambda: genset.setpoints[-1:] == [5] and state(run)["signals"])
        run.send_signal(signal.SIGSTOP)
        assert ask(f"{run.address}/stop", "POST", Authorization=f"Bearer {run.token}")[0] == 200
        wait_until(lambda: genset.setpoints[-1] == 0, timeout_s=15)  # well before the watchdog
        assert genset.setpoints[-2] == 5


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dashboard_that_dies_or_hangs_does_not_disturb_the_run(blow):
    with watched("ieee14-diesel", "--speed", "600", "--duration", "20min") as run:
        (server,) = psutil.Process(run.pid).children()
        server.send_signal(blow)
        assert run.wait(90) == 0 and not server.is_running()


def test_a_port_that_is_taken_is_named_before_anything_starts():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("run", "ieee14-diesel", "--dashboard-port", taken.getsockname()[1], "--out", "run")
    assert result.exit_code == 2 and "--dashboard-port" in result.stderr and not Path("run").exists()
