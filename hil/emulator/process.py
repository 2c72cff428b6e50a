"""The emulator process."""

import asyncio
from collections import defaultdict

from adapters.link import Server
from adapters.protocols import PROTOCOLS, scheme_of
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

    async def listen(self, host: str, free_ports: bool) -> dict[str, str]:
        """One server for each address of the scenario. Returns each device's URL."""
        groups: dict[tuple[str, str, int], dict[str, Device]] = defaultdict(dict)
        for name, device in self._rig.devices.items():
            groups[scheme_of(device.url), *device.address][name] = device
        urls: dict[str, str] = {}
        taken: set[int] = set()
        for (scheme, _, port), devices in groups.items():
            server = PROTOCOLS[scheme].server_class()(devices, self._written)
            try:  # devices on different hosts of the lab often share a port number
                port = await server.start(host, 0 if free_ports or port in taken else port)
            except OSError as error:
                raise OSError(
                    f"cannot serve {', '.join(devices)} at {host}:{port}: {error.strerror or error}"
                ) from error
            taken.add(port)
            self._server_of |= dict.fromkeys(devices, server)
            urls |= dict.fromkeys(devices, f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}")
        await self._publish(self._plant.resting_points() | self._plant.driven_points())
        return urls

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

    def _written(self, device: str, point: str, value: float) -> None:
        self._catch_up()
        self._plant.write((device, point), value)

    async def _publish(self, values: dict[PointRef, float]) -> None:
        for (device, point), value in values.items():
            await self._server_of[device].publish(device, {point: value})


async def main(parent: Parent) -> None:
    if setup := await parent.receive():
        emulator = EmulatorProcess(setup)
        try:
            parent.send("ready", urls=await emulator.listen(setup["host"], setup["free_ports"]))
        except OSError as error:
            parent.send("ready", error=str(error))
        else:
            await emulator.obey(parent)


if __name__ == "__main__":
    serve_parent(main)
