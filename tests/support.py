"""What several tests need: scenario files, the command line, and a Modbus server that is not ours."""

import json
import os
import re
import shutil
import signal
import socket
import struct
import subprocess
import sys
import textwrap
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyModbusTCP.server import DataBank, ModbusServer
from typer.testing import CliRunner

import cosim
from cosim.cli import app

ROOT = Path(__file__).resolve().parent.parent


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def cli(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def cli_json(*arguments):
    result = cli(*arguments, "--json")
    return result.exit_code, json.loads(result.stdout)


@contextmanager
def cli_process(*arguments, prefix=()):
    command = [*prefix, sys.executable, "-m", "cosim", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def served(*commands, prefix=()):
    """A `cosim serve` for each list of arguments, with the `address` that it listens on."""
    with ExitStack() as stack:
        servers = [
            stack.enter_context(cli_process("serve", *each, "--port", 0, "--json", prefix=prefix)) for each in commands
        ]
        for server in servers:
            server.address = json.loads(server.stdout.readline() or pytest.fail(server.stderr.read()))["address"]
        yield servers


def wait_until(condition, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.01)
    return result


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def require_program(name):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed; .ci/run installs it")


@contextmanager
def serial_cable():
    """Two serial ports that are wired to each other."""
    require_program("socat")
    ends = [Path(name).absolute() for name in ("ttyA", "ttyB")]
    with subprocess.Popen(["socat", *(f"pty,raw,echo=0,link={end}" for end in ends)]) as socat:
        try:
            wait_until(lambda: all(end.exists() for end in ends))
            yield ends
        finally:
            socat.terminate()


def run_until(scenario, condition, overrides=None, mode="live", **options):
    """A run that is stopped, as by Ctrl-C, once `condition` holds for a step's signals."""

    def on_step(step, signals):
        if condition(signals):
            signal.raise_signal(signal.SIGINT)

    loaded = cosim.load_scenario(scenario, {"duration": "60s", **(overrides or {})})
    run = cosim.run(loaded, mode=mode, on_step=on_step, **options)
    assert run.summary["status"] == "interrupted", "the condition did not come true"
    return run


class OutsideGenset(DataBank):
    """A pyModbusTCP server: float32 setpoint in kW at 100, and a share of it as int32 in W at 1536."""

    def __init__(self, share=0.8):
        super().__init__()
        self.share = share
        self.port = free_port()
        self.log = []  # time, address and words of every write
        self.start()

    def start(self):
        self._server = ModbusServer("127.0.0.1", self.port, no_block=True, data_bank=self)
        self._links = links = []

        class Service(ModbusServer.ModbusService):
            def setup(self):
                links.append(self.request)
                super().setup()

        self._server.ModbusService = Service
        self._server.start()

    def stop(self):
        self._server.stop()
        self.hang_up()  # pyModbusTCP would go on answering on a connection that is open

    def hang_up(self):
        while self._links:
            with suppress(OSError):
                self._links.pop().shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def url(self):
        return f"modbus://127.0.0.1:{self.port}"

    def deliver(self, p_kw):
        super().set_holding_registers(1536, struct.unpack(">2H", struct.pack(">i", round(1000 * p_kw))))

    def set_holding_registers(self, address, word_list, srv_info=None):
        if srv_info:
            self.log.append((time.perf_counter(), address, list(word_list)))
            if address == 100:
                self.deliver(self.share * _float32(word_list))
        return super().set_holding_registers(address, word_list, srv_info)

    def timed_floats(self, address=100):
        return [(time_s, _float32(words)) for time_s, at, words in list(self.log) if at == address]

    @property
    def setpoints(self):
        return [value for _, value in self.timed_floats()]


def _float32(words):
    return struct.unpack(">f", struct.pack(">2H", *words))[0]


def assert_within_band_and_ramp(writes, ramp):
    """For the diesel set of `genset_scenario`."""
    assert all(p == 0 or 1 <= p <= 10 for _, p in writes)
    for (before_s, before), (after_s, after) in pairwise(writes):
        allowed = ramp * (after_s - before_s) + 1e-5
        assert abs(after - before) <= (allowed if before and after else max(allowed, 1))


def genset_scenario(url, rows=((0, 5),), duration="2s", ramp=20):
    """One diesel set on bus 9 that follows `rows` of seconds and kW."""
    write("plan.csv", "time_s,diesel.p_kw\n" + "".join(f"{t},{p}\n" for t, p in rows))
    return write(
        "lab.yaml",
        f"""
        version: 1
        duration: {duration}
        step: 50ms
        grid: {{model: ieee14}}
        devices:
          genset:
            url: {url}
            timeout: 2s
            points:
              p_kw: {{register: holding, address: 1536, type: int32, scale: 0.001, invalid: [0x7FFFFFFF]}}
              p_set_kw: {{register: holding, address: 100, type: float32, access: write}}
        units:
          diesel:
            type: diesel
            bus: 9
            scale: 1000
            p_min_kw: 1
            p_max_kw: 10
            ramp_kw_per_s: {ramp}
            device: genset
            safe: {{p_kw: 0, within: 3s}}
        safety: {{watchdog: 20s}}
        scheduler: {{type: fixed, file: plan.csv}}
        """,
    )


def schedule(step_s=900, **columns):
    """Keywords stand for columns, with `__` for the dot."""
    frame = pd.DataFrame({name.replace("__", "."): values for name, values in columns.items()}, dtype=float)
    return frame.set_index(pd.Index(step_s * np.arange(len(frame)), name="time_s"))


@contextmanager
def browser():
    """Headless Chromium. On leaving, no page may have logged an error or asked another host."""
    from selenium import webdriver

    for program in ("chromium", "chromedriver"):
        require_program(program)
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in (*flags.split(), "disable-sync", "window-size=1280,900", *["no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver
        assert not driver.get_log("browser")
        events = [json.loads(entry["message"])["message"] for entry in driver.get_log("performance")]
        urls = [each["params"]["request"]["url"] for each in events if each["method"] == "Network.requestWillBeSent"]
        assert urls and not [url for url in urls if not re.match(r"file:|data:|blob:|chrome|http://127\.0\.0\.1:", url)]
