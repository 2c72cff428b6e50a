"""The emulator process."""

import asyncio
from collections import defaultdict
from typing import Any

from adapters.link import Server
from adapters.protocols import protocol_of
from adapters.settings import Device
from hil.child import Message, Parent, serve_parent
from hil.clock import now
from hil.plant import Plant
from hil.spec import PointRef, RigSpec

_SHORTEST_TICK_S, _LONGEST_TICK_S = 0.002, 0.05


class EmulatorProcess:
    def __init__(self, setup: Message) -> None:
        self._rig = RigSpec.from_json(setup["rig"])
        self._speed: float | None = setup["speed"]
        self._start_s: float | None = None
        self._plant = Plant(self._rig)
        self._server_of: dict[str, Server] = {}

    async def listen(self, host: str, free_ports: bool) -> dict[str, Message]:
        """One server for each endpoint of the scenario. Returns the keys that each device must change to reach it."""
        groups: dict[Any, dict[str, Device]] = defaultdict(dict)
        for name, device in self._rig.devices.items():
            groups[device.endpoint][name] = device
        changes: dict[str, Message] = {}
        taken = {0: False}  # devices on different hosts of the lab often share a port number
        for devices in groups.values():
            first = next(iter(devices.values()))
            port = first.address[1]
            try:
                server = protocol_of(first).serve(devices, self._written)
                changes |= dict.fromkeys(devices, await server.start(host, free_ports or taken.get(port, False)))
            except OSError as error:
                place = f"{host}:{port}" if port else first.url
                raise OSError(f"cannot serve {', '.join(devices)} at {place}: {error.strerror or error}") from error
            taken.setdefault(port, True)
            self._server_of |= dict.fromkeys(devices, server)
        readable = {ref: value for ref, value in self._plant.resting_points().items() if self._rig.point(ref).readable}
        await self._publish(readable | self._plant.driven_points())
        return changes

    async def obey(self, parent: Parent) -> None:
        async with asyncio.TaskGroup() as tasks:
            ticker = tasks.create_task(self._tick())
            while message := await parent.receive():
                if message["kind"] == "start":
                    self._start_s = message["start_s"]
                else:
                    self._plant.advance_to(message["time_s"])
                    await self._publish(self._plant.driven_points())
                    parent.send("done")
            ticker.cancel()

    async def _tick(self) -> None:
        while self._speed is not None:
            self._catch_up()
            await self._publish(self._plant.driven_points())
            await asyncio.sleep(min(max(self._rig.step_s / self._speed / 4, _SHORTEST_TICK_S), _LONGEST_TICK_S))

    def _catch_up(self) -> None:
        if self._speed is not None and self._start_s is not None:
            self._plant.advance_to((now() - self._start_s) * self._speed)

    def _written(self, device: str, point: str, value: float | None) -> None:
        self._catch_up()
        if value is not None:
            self._plant.write((device, point), value)

    async def _publish(self, values: dict[PointRef, float]) -> None:
        by_device: dict[str, dict[str, float]] = defaultdict(dict)
        for (device, point), value in values.items():
            by_device[device][point] = value
        for device, server in self._server_of.items():
            await server.publish(device, by_device[device])


async def main(parent: Parent) -> None:
    if setup := await parent.receive():
        emulator = EmulatorProcess(setup)
        try:
            parent.send("ready", changes=await emulator.listen(setup["host"], setup["free_ports"]))
        except OSError as error:
            parent.send("ready", error=str(error))
        else:
            await emulator.obey(parent)


if __name__ == "__main__":
    serve_parent(main)
