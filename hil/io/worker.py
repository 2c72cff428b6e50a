"""All traffic with one device. Each has its own worker, so a slow one delays no other."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from adapters.link import LinkError
from adapters.protocols import protocol_of
from hil.child import Parent
from hil.clock import now
from hil.guard import Command
from hil.io.driver import UnitDriver
from hil.io.timing import Timing
from hil.spec import WRITE_ROLES, PointRef, RigSpec, event

_FIRST_RETRY_S = 0.05
#: How long the end of a run keeps trying a device that does not take its safe state.
SAFE_PATIENCE_S = 5.0
_SAFE_WRITE_PERIOD_S = 0.1


class DeviceWorker:
    def __init__(
        self,
        rig: RigSpec,
        name: str,
        armed: bool,
        timing: Timing,
        latest: dict[PointRef, float | None],
        parent: Parent,
    ) -> None:
        self.name, self.device = name, rig.devices[name]
        self.problem = ""  #: why the device cannot be reached
        self._armed, self._timing, self._latest, self._parent = armed, timing, latest, parent
        self._connection = protocol_of(self.device).connect(self.device)
        self._drivers = [
            UnitDriver(rig, unit_name, latest)
            for unit_name, unit in rig.units.items()
            if unit.dispatchable and unit.points["p_set_kw"][0] == name
        ]
        self._is_open = self._has_news = False
        self._retry_at_s, self._retry_after_s = 0.0, _FIRST_RETRY_S
        self._polled_s = self._round_trip_s = 0.0
        self._next_read_s = {name: 0.0 for name, point in self.device.points.items() if point.readable}
        self._results: dict[str, float] = {}  # grid results that wait to be written
        self._written: dict[str, float | None] = {}
        self._complaints: dict[tuple[str, str], str] = {}
        self._wake = asyncio.Event()

    def request(self, units: dict[str, float], results: dict[str, float]) -> None:
        """The only way to a write. Unarmed, or with the link down, it is dropped here."""
        if self._armed and self._is_open:
            for driver in self._drivers:
                driver.request_kw = units.get(driver.name)
            self._results, self._has_news = results, True
            self._wake.set()

    async def run(self, ending: asyncio.Event) -> None:
        """Poll on time, and write as soon as there is something new."""
        while not ending.is_set():
            due_s = self._timing.next_poll_s(self.device.stale_after, self._round_trip_s, self._polled_s)
            if not self._has_news:
                self._wake.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._wake.wait(), due_s - now())
            if self._has_news and not ending.is_set():
                await self.write()
            if now() >= due_s - 1e-3 and not ending.is_set():
                await self.poll()
                await self.write()

    def obstacles(self) -> list[str]:
        """What forbids arming."""
        if self.problem:
            return [f"{self.name} at {self.device.url} does not answer: {self.problem}"]
        written = [name for name, point in self.device.points.items() if point.source]
        written += [d.unit.points[role][1] for d in self._drivers for role in WRITE_ROLES if role in d.unit.points]
        locked = [
            f"cannot write {self.name}.{name}: {why}"
            for name in written
            if (why := self._connection.write_obstacle(name))
        ]
        return locked + [obstacle for driver in self._drivers for obstacle in driver.obstacles()]

    def wake(self) -> None:
        self._wake.set()

    async def poll(self) -> None:
        self._polled_s = now()
        if self._is_open or now() >= self._retry_at_s:
            await self._on_link(self._read)

    async def write(self) -> None:
        if self._is_open:
            await self._on_link(self._write_requests)
        else:
            self._has_news = False

    async def make_safe(self, hurry: asyncio.Event) -> dict[str, str]:
        """Ramp every unit to its safe state. Returns what did not get there, with the reason."""
        drivers = list(self._drivers) if self._armed else []
        points = {name: p.safe for name, p in self.device.points.items() if p.safe is not None and self._armed}
        give_up_s = now() + SAFE_PATIENCE_S

        async def move() -> None:
            nonlocal give_up_s
            for driver in list(drivers):
                command, arrives = driver.safe_command(*self._guard_times(), hurry.is_set())
                if await self._send(driver, command, ending=True):
                    give_up_s = now() + SAFE_PATIENCE_S
                    if arrives:
                        drivers.remove(driver)
                        message = f"{driver.name} is set to its safe state, {command.p_kw:g} kW"
                        self._tell("safe_state", message, unit=driver.name, p_kw=command.p_kw)
            for name, value in list(points.items()):
                if self._note_write(name, value, await self._connection.write(name, value)):
                    del points[name]
            await self._connection.flush()

        while (drivers or points) and now() < give_up_s:
            await self._on_link(self._read)
            self._timing.lockstep_time_s += self._timing.step_s
            if self._is_open:
                await self._on_link(move)
            if drivers or points:
                await asyncio.sleep(min(_SAFE_WRITE_PERIOD_S, self._timing.poll_period_s(self.device.stale_after)))
        refusals = "; ".join(
            f"{point}: {why}" for (point, kind), why in self._complaints.items() if kind == "write" and why
        )
        left = [*(driver.name for driver in drivers), *(f"{self.name}.{point}" for point in points)]
        return dict.fromkeys(left, f"{self.name}: {self.problem or refusals}")

    async def close(self) -> None:
        if self._is_open:
            await self._connection.close()

    async def _on_link(self, traffic: Callable[[], Awaitable[None]]) -> None:
        try:
            if not self._is_open:
                await self._connection.open()
            await traffic()
        except LinkError as error:
            if not self.problem:
                self._tell("device_lost", f"{self.name} does not answer: {error}")
            self.problem, self._is_open, self._has_news = str(error), False, False
            self._results.clear()
            self._next_read_s = dict.fromkeys(self._next_read_s, 0.0)
            self._latest.update(dict.fromkeys((self.name, point) for point in self.device.points))
            for driver in self._drivers:
                driver.link_lost()
            await self._connection.close()
            self._retry_at_s = now() + self._retry_after_s
            self._retry_after_s = min(2 * self._retry_after_s, self._connection.longest_retry_s)
        else:
            if self.problem:
                self._tell("device_back", f"{self.name} answers again")
            self.problem, self._is_open, self._retry_after_s = "", True, _FIRST_RETRY_S

    async def _read(self) -> None:
        asked_s = now()
        soon_s = asked_s + self._timing.poll_period_s(self.device.stale_after) / 2
        due = [name for name, due_s in self._next_read_s.items() if due_s <= soon_s or self._timing.speed is None]
        if self._next_read_s and not due:
            return
        samples = await self._connection.read(due)
        self._next_read_s |= {name: asked_s + (self.device.points[name].every or 0.0) for name in due}
        self._round_trip_s = max(now() - asked_s, 0.9 * self._round_trip_s)
        values = self._written | {name: sample.value for name, sample in samples.items()}
        self._latest.update({(self.name, name): value for name, value in values.items()})
        time_s, counters = min(asked_s, now() - self._connection.age_s()), dict(self._connection.counters())
        self._parent.send("readings", device=self.name, time_s=time_s, values=values, counters=counters)
        for name, sample in samples.items():
            self._complain(name, "read", sample.problem)
        for driver in self._drivers:
            if driver.notice_dropout(self._timing.machine_time_s()):
                self._tell("dropout", f"{driver.name} has stopped by itself, and is set to 0", unit=driver.name)

    async def _write_requests(self) -> None:
        news, self._has_news = self._has_news, False
        for driver in self._drivers:
            if (news or driver.behind) and (command := driver.next_command(*self._guard_times())):
                await self._send(driver, command)
        results, self._results = self._results, {}
        for name, value in results.items():
            self._note_write(name, value, await self._connection.write(name, value))
        await self._connection.flush()

    def _guard_times(self) -> tuple[float, float]:
        return self._timing.machine_time_s(), self._timing.longest_step_s(self.device.stale_after)

    async def _send(self, driver: UnitDriver, command: Command, ending: bool = False) -> bool:
        results = await driver.send(self._connection, command, ending)
        taken = [self._note_write(name, value, refusal) for name, (value, refusal) in results.items()]
        if taken[0]:
            driver.acknowledged(command, self._timing.machine_time_s())
        return all(taken)

    def _note_write(self, point: str, value: float, refusal: str) -> bool:
        self._written[point] = None if refusal else value
        self._complain(point, "write", refusal)
        return not refusal

    def _complain(self, point: str, kind: str, problem: str) -> None:
        """Once when a problem begins, and not on every poll."""
        if problem and not self._complaints.get((point, kind)):
            what = "bad_reading" if kind == "read" else "write_refused"
            self._tell(what, f"cannot {kind} {self.name}.{point}: {problem}", point=point)
        self._complaints[point, kind] = problem

    def _tell(self, kind: str, message: str, **fields: object) -> None:
        self._parent.send("event", event=event(kind, message, device=self.name, wall_s=now(), **fields))
