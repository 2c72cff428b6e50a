"""The fixture `cosim_run`, and the options that point the same tests at emulators or at the lab."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pytest

import cosim


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("cosim", "cosim-bridge")
    group.addoption("--cosim-mode", choices=("model", "emulated", "live"), default="model", help="for `cosim_run`")
    group.addoption("--cosim-arm", action="store_true", help="let `cosim_run` write to real devices")
    group.addoption("--cosim-speed", metavar="X|max", help="simulated time per wall time")
    group.addoption("--cosim-set", action="append", default=[], metavar="KEY.PATH=VALUE", help="change every scenario")


def pytest_report_header(config: pytest.Config) -> list[str]:
    mode = config.getoption("--cosim-mode")
    return [] if mode == "model" else [f"cosim: {mode}{', ARMED' * config.getoption('--cosim-arm')}"]


@pytest.fixture
def cosim_run(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Callable[..., "cosim.Run"]:
    """`cosim_run(scenario, overrides)` gives a `cosim.Run`. A path is looked for beside the test file first."""
    from cosim.scenario.document import parse_override

    mode, arm, speed = (request.config.getoption(f"--cosim-{name}") for name in ("mode", "arm", "speed"))

    def run(scenario: str | Path, overrides: Mapping[str, Any] | None = None) -> "cosim.Run":
        beside = request.path.parent / scenario
        changes = {**(overrides or {}), **dict(map(parse_override, request.config.getoption("--cosim-set")))}
        loaded = cosim.load_scenario(beside if beside.exists() else scenario, changes)
        if mode == "live" and loaded.rig.faults_on_devices:
            pytest.skip("its faults cannot be injected into real devices")
        result = cosim.run(loaded, mode=mode, arm=arm, speed=speed, out=tmp_path_factory.mktemp("run"))
        request.node.add_report_section("call", "cosim", f"{mode} run in {result.path}")
        summary = result.summary
        # A trip latches: the next test must not arm a lab that has just had to be stopped.
        if summary["status"] == "interrupted" or (mode == "live" and arm and (summary["trip"] or summary["unsafe"])):
            pytest.exit(f"{result.path}: {'; '.join(summary['problems']) or summary['status']}", 1)
        return result

    return run
