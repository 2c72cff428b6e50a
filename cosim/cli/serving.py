"""`cosim serve`."""

import json
import threading
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim.cli.common import (
    NO,
    DurationOption,
    JsonOption,
    Mode,
    ScenarioArgument,
    SeedOption,
    SetOption,
    open_scenario,
    say,
    user_errors,
)
from cosim.errors import InputError, RunError
from cosim.report import wording

if TYPE_CHECKING:
    from cosim.scenario.resolved import Scenario


class Part(StrEnum):
    rig = "rig"
    grid = "grid"
    agents = "agents"
    host = "host"


_PORTS = {Part.rig: 5555, Part.grid: 5556, Part.agents: 5557, Part.host: 5558}
_ROUTINE = ("guard", "overrun")


def serve(
    part: Annotated[Part, typer.Argument(help="`host` is the agents of this file's units alone.")],
    scenario: ScenarioArgument,
    mode: Annotated[Mode, typer.Option(help="Of the rig.")] = Mode.model,
    arm: Annotated[bool, typer.Option("--arm", help="Allow the rig to write to real devices, for one run.")] = False,
    host: Annotated[str, typer.Option(help="The address to listen on. There is no authentication.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Default: 5555 to 5558, by part. 0 is a free one.")
    ] = None,
    duration: DurationOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Serve a part to a run on another machine, until stopped."""
    import asyncio

    with user_errors(as_json):
        from cosim.interrupts import stop_on_signals

        if part is not Part.rig and (arm or mode is not Mode.model):
            raise InputError("only the rig has devices; remove --mode and --arm")
        loaded = open_scenario(scenario, assignments, duration=duration, seed=seed)
        loaded.grid  # noqa: B018 - a file of devices alone is refused
        stop, hurry, emergency = threading.Event(), threading.Event(), threading.Event()
        work = (
            _host(loaded, stop) if part is Part.host else _simulator(part, loaded, mode, arm, (stop, hurry, emergency))
        )
    if host not in ("127.0.0.1", "localhost", "::1"):
        say(f"note: anybody who can reach {host} can use this {part}; see the manual on tunnels", "yellow", stderr=True)

    def on_ready(address: tuple[str, int]) -> None:
        where, label = f"{address[0]}:{address[1]}", f" ({wording.mode_label(mode, arm)})" * (part is Part.rig)
        if as_json:
            print(json.dumps({"part": part.value, "address": where}), flush=True)
        say(
            f"Serving the {part} of {loaded.name}{label}. Next: cosim run ... --remote {part}={where}",
            "bold",
            stderr=as_json,
        )

    port = _PORTS[part] if port is None else port
    try:
        with stop_on_signals(stop, hurry, emergency):
            ok = asyncio.run(work((host, port), on_ready))
    except OSError as error:
        with user_errors(as_json):
            raise RunError(
                f"cannot listen on {host}:{port} ({error.strerror or error}); choose another --port"
            ) from error
    raise typer.Exit(0 if ok else NO)


def _host(scenario: "Scenario", stop: threading.Event) -> Callable[..., Any]:
    import asyncio

    from cosim.agents.hosts.host import Host

    if not scenario.task.specs:
        raise InputError(f"{scenario.path} has no unit that an agent could stand for")

    async def work(address: tuple[str, int], on_ready: Callable[..., None]) -> bool:
        task = asyncio.create_task(Host(scenario.task).serve(address, on_ready))
        while not stop.is_set():
            for ended in (await asyncio.wait([task], timeout=0.1))[0]:
                ended.result()
        return True

    return work


def _simulator(part: Part, scenario: "Scenario", mode: Mode, arm: bool, signals: tuple[Any, ...]) -> Callable[..., Any]:
    from cosim.options import RunOptions, make_rig
    from cosim.remote import served, server

    (stop, hurry, emergency), problems = signals, list[str]()

    def on_event(event: dict[str, Any]) -> None:
        if event["kind"] not in _ROUTINE:
            say(event["message"], "yellow", stderr=True)

    def on_end(ended: served.Served) -> bool:
        if not ended.begun:
            say(f"Refused a run: {ended.refusal}", "yellow", stderr=True)
            return True
        problems[:] = ended.problems
        say("\n  ! ".join(["A run has ended", *problems]), "bold red" if problems else "", stderr=True)
        hurry.clear()
        emergency.clear()
        return not arm

    make: Callable[[], served.Served] = partial(
        served.ServedGrid if part is Part.grid else served.ServedAgents, scenario
    )
    if part is Part.rig:
        options = RunOptions(mode.value, arm)
        make_rig(scenario, options)  # so that a mistake shows now
        make = partial(served.ServedRig, scenario, options, (hurry, emergency), on_event)

    async def work(address: tuple[str, int], on_ready: Callable[..., None]) -> bool:
        await server.serve(make, address, stop, on_ready, on_end)
        return not problems

    return work
