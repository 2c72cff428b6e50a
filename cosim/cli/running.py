"""`cosim run` and `cosim emulate`."""

import json
import math
import os
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer

from cosim.cli.common import (
    INTERRUPTED,
    NO,
    DurationOption,
    JsonOption,
    Mode,
    RemoteOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    open_scenario,
    print_json,
    print_table,
    remote_keys,
    say,
    user_errors,
)
from cosim.cli.progress import ProgressView
from cosim.errors import InputError, RunError
from cosim.report import wording

#: Events that an operator should see at once. A flood of one kind is thinned out; the run folder has all.
_NEWS = {
    "device_lost", "device_back", "bad_reading", "write_refused", "breakdown", "repaired", "violation", "diverged",
    "plan_failed", "ramping_down", "request", "dropout", "trip", "fallback", "trust", "standby",
    "contingency", "unmet", "remote",
}  # fmt: skip
_EMERGENCY_KEY = "Break" if os.name == "nt" else "\\"
_MOST_NEWS, _NEWS_WINDOW_S = 5, 10
_MOST_UNITS = 12


def run(
    scenario: ScenarioArgument,
    mode: Annotated[
        Mode, typer.Option(help="Built-in models, emulators over the real protocols, or the lab.")
    ] = Mode.model,
    arm: Annotated[
        bool, typer.Option("--arm", help="Allow writes to real devices, and turn on the grid guard.")
    ] = False,
    speed: Annotated[str | None, typer.Option(metavar="X|max", help="Simulated time per wall time.")] = None,
    duration: DurationOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new run folder. Default: one under runs/.")] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Watch it on a local page, with a stop button.")
    ] = False,
    dashboard_port: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help="Default: 8765, or a free one if that is taken.")
    ] = None,
    remotes: RemoteOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the co-simulation and record it."""
    with user_errors(as_json, mode=mode.value):
        from cosim import runner

        loaded = open_scenario(scenario, assignments, duration=duration, seed=seed, **remote_keys(remotes))
        title = f"{loaded.name} ({wording.mode_label(mode, arm)})"
        say(f"{title}: {loaded.steps:,} steps of {wording.span(loaded.step_s)}", "bold", stderr=True)
        if mode is Mode.live and speed not in (None, "1", "1.0", "max"):
            say(
                "note: real devices are held to their ramps and minimum times in wall time",
                "yellow",
                stderr=True,
            )
        if mode is Mode.live and loaded.rig.faults_on_devices:
            say("note: faults act on models and emulators, and not on these real devices", "yellow", stderr=True)
        if arm and mode is Mode.live:
            say(f"Ctrl-C ramps to the safe state; Ctrl-{_EMERGENCY_KEY} is the emergency stop", "bold", stderr=True)
        shown_s = {kind: deque([-math.inf], _MOST_NEWS) for kind in _NEWS}

        def on_step(step: int, signals: Mapping[str, Any]) -> None:
            if progress.due:
                time = loaded.start + timedelta(seconds=step * loaded.step_s)
                low, high = signals["grid.vm_min_pu"], signals["grid.vm_max_pu"]
                grid = signals["grid.status"].replace("_", " ") if low is None else f"{low:.3f}-{high:.3f} pu"
                progress.show(step + 1, loaded.steps, f"{time:%H:%M:%S} {grid}")

        def on_event(event: Mapping[str, Any]) -> None:
            if event["kind"] == "start" and mode is Mode.live:
                say(f"Recording to {event['out']}", stderr=True)
            is_news = event["kind"] in _NEWS and monotonic() - shown_s[event["kind"]][0] > _NEWS_WINDOW_S
            if is_news:
                shown_s[event["kind"]].append(monotonic())
            if is_news or (event["kind"] == "safe_state" and mode is Mode.live):
                time = datetime.fromisoformat(event["time"]).astimezone(loaded.start.tzinfo)
                say(f"{time:%H:%M:%S} {event['message']}", "yellow", stderr=True)

        with ProgressView(title) as progress:
            result = runner.run(
                loaded,
                mode=mode.value,
                arm=arm,
                speed=speed,
                out=out,
                on_step=on_step,
                on_event=on_event,
                dashboard=dashboard_port or dashboard,
            )
    summary = result.summary
    if as_json:
        print_json(summary)
    else:
        _print_summary(title, summary)
    for name, why in summary["unsafe"].items():
        say(f"CHECK {name} NOW: its safe state is not confirmed ({why})", "bold white on red", stderr=True)
    interrupted = summary["status"] == "interrupted" and not summary["unsafe"]
    raise typer.Exit(INTERRUPTED if interrupted else 0 if result.ok else NO)


def _print_summary(title: str, summary: Mapping[str, Any]) -> None:
    say(f"{title}. {wording.headline(summary)}", "bold green" if summary["ok"] else "bold red")
    for problem in summary["problems"]:
        say(f"  ! {problem}", "red")
    for label, text in wording.facts(summary):
        say(f"  {label}: {text}")
    headers, rows = wording.unit_table(summary)
    if 0 < len(rows) <= _MOST_UNITS:
        say("")
        print_table(headers, rows, numbers_from=1)
    say(f"\nResults are in {summary['out']}; start with report.html")


def emulate(
    scenario: ScenarioArgument,
    speed: Annotated[float, typer.Option(metavar="X", help="The models' time per wall time.")] = 1.0,
    host: Annotated[
        str, typer.Option(help="The address to listen on. The servers have no access control.")
    ] = "127.0.0.1",
    free_ports: Annotated[bool, typer.Option("--free-ports", help="Use free ports, not those of the URLs.")] = False,
    log: Annotated[
        bool, typer.Option("--log", help="Print each write that a client makes, as a line of JSON.")
    ] = False,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Serve the scenario's devices, with unit models behind them, until stopped."""
    with user_errors(as_json, mode="emulated"):
        from cosim.interrupts import stop_on_signals
        from cosim.options import require_stand_ins, resolve_speed
        from hil.clock import now
        from hil.emulator import Emulator
        from hil.errors import RigError

        loaded = open_scenario(scenario, assignments)
        rig = loaded.rig.without_recordings()
        if not rig.devices:
            raise InputError(f"{loaded.path} has no `devices` to emulate")
        require_stand_ins(loaded)
        factor, stop = resolve_speed(speed, 1.0), threading.Event()
    with stop_on_signals(stop, stop, stop), closing(Emulator(report_writes=log)) as emulator:
        with user_errors(as_json, mode="emulated"):
            try:
                urls = {name: d.url for name, d in emulator.serve(rig, factor, host, free_ports).devices.items()}
            except RigError as error:
                raise RunError(f"{error}; stop what holds the port, or add --free-ports") from error
            emulator.start(now())
        if as_json:
            print(json.dumps({"mode": "emulated", "devices": urls}, indent=None if log else 2), flush=True)
        else:
            print_table(["Emulated device", "URL"], urls.items())
        say(
            f"{loaded.name} (emulated) is serving at speed {speed:g}; stop with Ctrl-C",
            "bold",
            stderr=as_json,
        )
        with user_errors():
            try:
                while not stop.wait(0.2):
                    for write in emulator.check_alive():
                        print(
                            json.dumps({key: write[key] for key in ("time_s", "device", "point", "value")}), flush=True
                        )
            except RigError as error:
                raise RunError(str(error)) from error
