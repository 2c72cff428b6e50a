"""`cosim probe`, `profiles` and `certificate`."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim.cli.common import (
    NO,
    JsonOption,
    SetOption,
    console,
    open_scenario,
    print_json,
    print_table,
    say,
    user_errors,
)
from cosim.errors import InputError, RunError, suggest

if TYPE_CHECKING:
    from adapters.opcua.settings import OpcUaDevice
    from adapters.settings import Device
    from cosim.probing import DeviceResult, Prober

_WATCH_PERIOD_S = 1.0
_CONNECT_TIMEOUT_S = 4.0


def probe(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario; with --browse also an opc.tcp:// URL.")
    ],
    only: Annotated[list[str] | None, typer.Option("--device", metavar="NAME", help="Only this device.")] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Read every second until Ctrl-C.")] = False,
    browse: Annotated[bool, typer.Option("--browse", help="Print an OPC UA server's variables as points.")] = False,
    under: Annotated[str, typer.Option(metavar="PATH", help="Browse only below this path.")] = "",
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Read each point once from the real devices. Never writes."""
    import asyncio
    import logging

    with user_errors(as_json):
        logging.disable(logging.CRITICAL)  # the protocol libraries log what the table shows
        from cosim.probing import Prober

        devices: dict[str, Device]
        if "://" in scenario:
            if not browse:
                raise InputError("a URL has no points to read; add --browse, or describe the device in a scenario")
            devices, ranges = {"device": _opcua_device(scenario)}, {}
        else:
            rig = open_scenario(scenario, assignments).rig
            if rig.recordings:
                say(f"note: recordings are not probed: {', '.join(rig.recordings)}", "yellow", stderr=True)
            rig = rig.without_recordings()
            for name in set(only or ()) - set(rig.devices):
                raise InputError(f"{scenario} has no device '{name}'; {suggest(name, rig.devices)}")
            devices = {name: device for name, device in rig.devices.items() if not only or name in only}
            ranges = {
                unit.points["p_kw"]: unit.spec.credible_kw for unit in rig.units.values() if unit.spec and unit.points
            }
        if not devices:
            raise InputError(f"{scenario} has no `devices` to probe")
        found = asyncio.run(_browse(devices, under)) if browse else None
    if found is not None:
        return _print_browsed(devices, found, as_json)
    try:
        results = asyncio.run(_probe(Prober(devices, ranges), devices, watch, as_json))
    except KeyboardInterrupt:
        return None
    raise typer.Exit(0 if all(result.connected for result in results.values()) else NO)


async def _probe(
    prober: "Prober", devices: Mapping[str, "Device"], watch: bool, as_json: bool
) -> dict[str, "DeviceResult"]:
    import asyncio
    from datetime import datetime

    try:
        while True:
            results = await prober.round(with_hints=not watch)
            data = {"mode": "live", "devices": {name: asdict(result) for name, result in results.items()}}
            if as_json and watch:
                print(json.dumps({"time": datetime.now().astimezone().isoformat(), **data}), flush=True)
            elif as_json:
                print_json(data)
            else:
                if watch:
                    console().clear()
                    say(f"{datetime.now():%H:%M:%S}; stop with Ctrl-C", "dim")
                _print_results(devices, results)
            if not watch:
                return results
            await asyncio.sleep(_WATCH_PERIOD_S)
    finally:
        await prober.close()


def _print_results(devices: Mapping[str, "Device"], results: Mapping[str, "DeviceResult"]) -> None:
    for position, (name, result) in enumerate(results.items()):
        title = f"{chr(10) * bool(position)}{name} at {devices[name].url} (live, read only)"
        if not result.connected:
            say(f"{title}: {result.problem}", "bold red")
            continue
        say(f"{title}: round trip {result.round_trip_ms:.1f} ms", "bold")
        rows = [
            (key, "-" if point.value is None else f"{point.value:.7g}", point.unit, point.quality, point.problem)
            if devices[name].points[key].readable or point.value is not None
            else (key, "-", point.unit, "", point.problem)
            for key, point in result.points.items()
        ]
        print_table(["Point", "Value", "Unit", "Quality", "Remark"], rows)
        for key, point in result.points.items():
            if point.hints:
                say(f"{key} with another key:" + "".join(f"\n  {hint}" for hint in point.hints), "yellow")
        if counts := [f"{key} {count:g}" for key, count in result.counters.items() if count is not None]:
            say(", ".join(counts))


def _opcua_device(url: str) -> "OpcUaDevice":
    from pydantic import ValidationError

    from adapters.opcua.settings import OpcUaDevice

    try:
        if not url.lower().startswith("opc.tcp://"):
            raise InputError("an OPC UA address starts with opc.tcp://")
        return OpcUaDevice(url=url)
    except ValidationError as invalid:
        raise InputError(f"the URL {invalid.errors()[0]['ctx']['error']}") from None


async def _browse(devices: Mapping[str, "Device"], under: str) -> dict[str, Any]:
    from adapters.link import LinkError
    from adapters.opcua.browse import MAX_NODES, browse
    from adapters.opcua.settings import OpcUaDevice

    found = {}
    for name, device in devices.items():
        if isinstance(device, OpcUaDevice):
            try:
                found[name], complete = await browse(device, under)
            except LinkError as error:
                raise RunError(f"{device.url}: {error}") from error
            except ValueError as error:
                raise InputError(f"--under {under}: {error}") from error
            if not complete:
                say(
                    f"note: {name} has more than {MAX_NODES:,} nodes; narrow the search with --under",
                    "yellow",
                    stderr=True,
                )
    if not found:
        raise InputError("--browse needs an OPC UA device; Modbus and UDP have no directory of their points")
    return found


def _print_browsed(devices: Mapping[str, "Device"], found: Mapping[str, Any], as_json: bool) -> None:
    """YAML that can be saved as a scenario. JSON's quoting is YAML's too, so a server's names stay text."""
    if as_json:
        return print_json(
            {"devices": {name: {"points": {p.name: p.keys for p in each}} for name, each in found.items()}}
        )
    print("version: 1\ndevices:")
    for name, points in found.items():
        print(f"  {json.dumps(name)}:\n    url: {json.dumps(devices[name].url)}\n    points:")
        for point in points:
            keys = ", ".join(
                f"{key}: {json.dumps(value) if key == 'node' else value}" for key, value in point.keys.items()
            )
            print(f"      {point.name}: {{{keys}}}  # {point.value:.7g}{', writable' * point.writable}")
    return None


def profiles(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one, to copy and edit.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the bundled device profiles."""
    import scenarios
    from hil.profiles import bundled

    files = bundled()
    with user_errors(as_json):
        if name is not None and name not in files:
            raise InputError(f"there is no profile '{name}'; {suggest(name, files)}")
    descriptions = {each: scenarios.description(path) for each, path in files.items() if name in (None, each)}
    if as_json:
        print_json({"profiles": descriptions})
    elif name:
        print(files[name].read_text(encoding="utf-8"), end="")
    else:
        print_table(["Profile", "Device (all untried on hardware)"], descriptions.items())


def certificate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to keep the files.")],
    server: Annotated[str | None, typer.Option(metavar="URL", help="Also save this server's certificate.")] = None,
) -> None:
    """Make an OPC UA client certificate, unless the folder has one."""
    import asyncio
    import logging

    with user_errors():
        from adapters.link import LinkError
        from adapters.opcua.security import fingerprint, new_client_certificate, offered_certificate
        from adapters.opcua.session import link_errors

        logging.disable(logging.CRITICAL)
        ours, key, theirs = (folder / name for name in ("client.der", "client.pem", "server.der"))
        files = {} if ours.exists() or key.exists() else dict(zip((ours, key), new_client_certificate(), strict=True))
        if server:
            url = _opcua_device(server).full_url
            try:
                with link_errors(_CONNECT_TIMEOUT_S):
                    shown = asyncio.run(offered_certificate(url, _CONNECT_TIMEOUT_S))
            except LinkError as error:
                raise RunError(f"{server}: {error}") from error
            if theirs.exists() and theirs.read_bytes() != shown:
                raise InputError(f"{theirs} holds another certificate; if the server's has rightly changed, delete it")
            files |= {} if theirs.exists() else {theirs: shown}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path, data in files.items():
                with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                    file.write(data)
        except OSError as error:
            raise InputError(f"cannot write to {folder} ({error.strerror}); choose another folder") from error
    say(f"{'Made' if ours in files else 'Kept'} {ours}. Have the server trust it, and keep {key} secret.")
    if server:
        say(f"The server's thumbprint is {fingerprint(shown)}. Use {theirs} only if the server itself shows the same.")
    else:
        say(f"Save the server's certificate as {theirs}, or fetch it with --server URL.")
    paths = {"certificate": ours, "private_key": key, "server_certificate": theirs}
    say("Add to the device, with paths from the scenario's folder:\n  security:")
    say("\n".join(f"    {name}: {path.as_posix()}" for name, path in paths.items()))
