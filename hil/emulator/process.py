"""The emulator process."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from adapters.link import Impairment, Server
from adapters.protocols import protocol_of
from adapters.settings import Device, join_url
from adapters.udp.settings import UdpDevice
from hil.child import Message, Parent, serve_parent
from hil.clock import now
from hil.emulator.faulty_link import FaultyLink
from hil.faults import LINK_KINDS, active
from hil.plant import Plant
from hil.spec import PointRef, RigSpec

_SHORTEST_TICK_S, _LONGEST_TICK_S = 0.002, 0.05


class EmulatorProcess:
    def __init__(self, setup: Message, on_write: Callable[..., None]) -> None:
        self._rig = RigSpec.from_json(setup["rig"])
        self._speed: float | None = setup["speed"]
        self._start_s: float | None = None
        self._plant = Plant(self._rig)
        self._server_of: dict[str, Server] = {}
        self._relays: list[FaultyLink] = []
        self._on_write = on_write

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
                changes |= dict.fromkeys(
                    devices, await self._start(server, first, host, free_ports or taken.get(port, False))
                )
            except OSError as error:
                place = f"{host}:{port}" if port else first.url
                raise OSError(f"cannot serve {', '.join(devices)} at {place}: {error.strerror or error}") from error
            taken.setdefault(port, True)
            self._server_of |= dict.fromkeys(devices, server)
        readable = {ref: value for ref, value in self._plant.resting_points().items() if self._rig.point(ref).readable}
        await self._publish(readable | self._plant.driven_points())
        return changes

    async def _start(self, server: Server, device: Device, host: str, free_port: bool) -> Message:
        """A link fault acts on all devices of a server, as it would on all behind one cable."""
        faults = [fault for fault in self._rig.faults if fault.kind in LINK_KINDS and fault.target in server.devices]

        def impairment() -> Impairment:
            self._catch_up()
            kinds = active(faults if self._start_s else (), LINK_KINDS, server.devices, self._plant.time_s)
            delay_s, down = sum(f.amount for f in kinds if f.kind == "delay"), any(f.kind == "restart" for f in kinds)
            return Impairment(delay_s, any(fault.kind != "delay" for fault in kinds), down)

        server.impairment = impairment
        if not faults or isinstance(device, UdpDevice):
            return await server.start(host, free_port)
        if not (free_port or device.address[1]):
            raise OSError("link faults cannot be put on a real serial port")
        change = await server.start("127.0.0.1", free_port=True)
        inner = device.model_copy(update=change)
        self._relays.append(FaultyLink(impairment, inner.address))
        port = await self._relays[-1].start(host, 0 if free_port else device.address[1])
        return change | {"url": join_url(inner.scheme, host, port)}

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
        self._on_write(time_s=self._plant.time_s, device=device, point=point, value=value)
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
        emulator = EmulatorProcess(setup, partial(parent.send, "write") if setup["report_writes"] else lambda **_: None)
        try:
            parent.send("ready", changes=await emulator.listen(setup["host"], setup["free_ports"]))
        except OSError as error:
            parent.send("ready", error=str(error))
        else:
            await emulator.obey(parent)


if __name__ == "__main__":
    serve_parent(main)
