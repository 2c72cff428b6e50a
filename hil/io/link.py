"""One device's connection: reading it on time, finding it again, and telling the loop about both."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from adapters.link import LinkError
from adapters.protocols import protocol_of
from adapters.settings import Device
from hil.child import Parent
from hil.clock import now
from hil.io.driver import UnitDriver
from hil.io.packing import pack_values
from hil.io.timing import Timing
from hil.spec import PointRef, event

_FIRST_RETRY_S = 0.05


class DeviceLink:
    def __init__(
        self,
        name: str,
        device: Device,
        drivers: list[UnitDriver],
        timing: Timing,
        latest: dict[PointRef, float | None],
        parent: Parent,
    ) -> None:
        self.name, self.device, self.drivers, self.timing = name, device, drivers, timing
        self.connection = protocol_of(device).connect(device)
        self.is_open = False
        self.problem = ""  #: why the device cannot be reached
        self.reads = 0
        self.round_trip_s = 0.0
        self.on_values: Callable[[Mapping[str, float | None]], None] = lambda _: None  #: by signal name
        self._latest, self._parent = latest, parent
        self._retry_at_s, self._retry_after_s = 0.0, _FIRST_RETRY_S
        self.kept = list(device.points)  #: the points that a guard or a limit needs
        self._readable = [name for name, point in device.points.items() if point.readable]
        self._slow = {name: point.every for name, point in device.points.items() if point.every}
        self._next_read_s: dict[str, float] = {}
        self._were_good = False
        self._written: dict[str, float | None] = {}
        self._complaints: dict[tuple[str, str], str] = {}

    @property
    def refusals(self) -> str:
        return "; ".join(
            f"{point}: {why}" for (point, kind), why in self._complaints.items() if kind == "write" and why
        )

    async def poll(self, insist: bool = False) -> None:
        """A lost device is tried again after a growing pause, unless we `insist`."""
        if self.is_open or insist or now() >= self._retry_at_s:
            await self.attempt(self._read)

    async def attempt(self, traffic: Callable[[], Awaitable[None]]) -> None:
        try:
            if not self.is_open:
                await self.connection.open()
            await traffic()
        except LinkError as error:
            await self._lose(str(error))
        else:
            if self.problem:
                self.tell("device_back", f"{self.name} answers again")
            self.problem, self.is_open, self._retry_after_s = "", True, _FIRST_RETRY_S

    async def write(self, point: str, value: float) -> bool:
        """Whether the device took the value. Raises LinkError."""
        refusal = await self.connection.write(point, value)
        self._written[point] = None if refusal else value
        self._complain(point, "write", refusal)
        return not refusal

    async def close(self) -> None:
        if self.is_open:
            await self.connection.close()

    def tell(self, kind: str, message: str, **fields: Any) -> None:
        self._parent.send("event", event=event(kind, message, device=self.name, wall_s=now(), **fields))

    async def _lose(self, problem: str) -> None:
        if not self.problem:
            self.tell("device_lost", f"{self.name} does not answer: {problem}")
        self.problem, self.is_open = problem, False
        self._next_read_s = {}
        self._latest.update(dict.fromkeys((self.name, point) for point in self.device.points))
        for driver in self.drivers:
            driver.link_lost()
        await self.connection.close()
        self._retry_at_s = now() + self._retry_after_s
        self._retry_after_s = min(2 * self._retry_after_s, self.connection.longest_retry_s)

    async def _read(self) -> None:
        asked_s, due = now(), self._readable
        if self._slow and self.timing.speed is not None:
            soon_s = asked_s + self.timing.poll_period_s(self.device.stale_after) / 2
            if not (due := [name for name in due if self._next_read_s.get(name, 0.0) <= soon_s]):
                return
        samples = await self.connection.read(due)
        self.reads += 1
        self._next_read_s |= {name: asked_s + every_s for name, every_s in self._slow.items() if name in samples}
        self.round_trip_s = max(now() - asked_s, 0.9 * self.round_trip_s)
        read = {name: sample[0] for name, sample in samples.items()}
        values, all_good = self._written | read, None not in read.values()
        self._latest.update({(self.name, name): values[name] for name in self.kept if name in values})
        time_s, counters = min(asked_s, now() - self.connection.age_s()), dict(self.connection.counters())
        told: dict[str, Any] = {"values": values}
        if all_good and len(read) == len(self._readable):
            told = {"values": self._written, "all": pack_values(map(read.__getitem__, self._readable))}
        self._parent.send("readings", device=self.name, time_s=time_s, counters=counters, **told)
        for name, sample in samples.items() if not (all_good and self._were_good) or self._slow else ():
            self._complain(name, "read", sample.problem)
        self._were_good = all_good
        for driver in self.drivers:
            if driver.notice_dropout(self.timing.machine_time_s()):
                self.tell("dropout", f"{driver.name} has stopped by itself, and is set to 0", unit=driver.name)
        self.on_values({f"{self.name}.{name}": read[name] for name in self.kept if name in read})

    def _complain(self, point: str, kind: str, problem: str) -> None:
        """Once when a problem begins, and not on every poll."""
        if problem and not self._complaints.get((point, kind)):
            what = "bad_reading" if kind == "read" else "write_refused"
            self.tell(what, f"cannot {kind} {self.name}.{point}: {problem}", point=point)
        self._complaints[point, kind] = problem
