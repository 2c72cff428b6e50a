"""Reading devices for a person to look at. Nothing here can write."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from adapters.link import Connection, LinkError, Sample
from adapters.protocols import protocol_of
from adapters.settings import Device
from cosim.probing.hints import alternatives, doubt, unit_of

#: A device's name and a point's, with the range that its unit's band makes plausible.
Ranges = Mapping[tuple[str, str], tuple[float, float]]


@dataclass
class PointResult:
    value: float | None
    quality: str
    unit: str
    problem: str = ""
    hints: list[str] = field(default_factory=list)


@dataclass
class DeviceResult:
    connected: bool
    points: dict[str, PointResult]
    problem: str = ""
    round_trip_ms: float | None = None  #: for all of its points
    counters: dict[str, Any] = field(default_factory=dict)


class Prober:
    """Keeps its connections from one round to the next."""

    def __init__(self, devices: Mapping[str, Device], ranges: Ranges) -> None:
        self._devices, self._ranges = devices, ranges
        self._connections = {name: protocol_of(device).connect(device) for name, device in devices.items()}
        self._open: set[str] = set()

    async def round(self, with_hints: bool) -> dict[str, DeviceResult]:
        results = await asyncio.gather(*(self._probe(name, with_hints) for name in self._devices))
        return dict(zip(self._devices, results, strict=True))

    async def close(self) -> None:
        await asyncio.gather(*(self._connections[name].close() for name in self._open))

    async def _probe(self, name: str, with_hints: bool) -> DeviceResult:
        device, connection = self._devices[name], self._connections[name]
        readable = [key for key, point in device.points.items() if point.readable]
        try:
            if name not in self._open:
                await connection.open()
                self._open.add(name)
            asked_s = time.perf_counter()
            samples = await connection.read(readable)
            round_trip_ms = 1e3 * (time.perf_counter() - asked_s)
        except LinkError as error:
            await self._drop(name)
            points = {key: PointResult(None, "bad", unit_of(key, point)) for key, point in device.points.items()}
            return DeviceResult(False, points, str(error))
        result = DeviceResult(True, {}, "", round_trip_ms, dict(connection.counters()))
        try:  # what follows is a favour, and a device may meet it with silence
            samples |= await connection.read(
                [k for k, p in device.points.items() if not p.readable and not p.is_command]
            )
            hints = await self._hints(name, connection, samples) if with_hints else {}
        except LinkError:
            await self._drop(name)
            hints = {}
        for key, point in device.points.items():
            value, problem = samples.get(key, Sample(None))
            problem = problem if point.readable or value is not None else "it is only written"
            problem = problem or doubt(key, point, value, self._ranges.get((name, key)))
            quality = "bad" if value is None else "good"
            result.points[key] = PointResult(value, quality, unit_of(key, point), problem, hints.get(key, []))
        return result

    async def _hints(self, name: str, connection: Connection, samples: Mapping[str, Sample]) -> dict[str, list[str]]:
        return {
            key: await alternatives(connection, key, samples[key], self._ranges.get((name, key)))
            for key, point in self._devices[name].points.items()
            if point.readable
        }

    async def _drop(self, name: str) -> None:
        self._open.discard(name)
        await self._connections[name].close()
