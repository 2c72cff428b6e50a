"""All traffic with one device. Each has its own worker, so a slow one delays no other."""

import asyncio

from hil.child import Parent
from hil.clock import now
from hil.io.driver import UnitDriver
from hil.io.link import DeviceLink
from hil.io.safe_exit import SafeExit
from hil.io.timing import Timing
from hil.spec import WRITE_ROLES, PointRef, RigSpec

_SAFE_WRITE_PERIOD_S = 0.1
_HEARTBEAT_MODULI = {"counter": 2**15, "toggle": 2}


class DeviceWorker:
    """`_write_round` is the only way to a write, and an unarmed worker never gets there."""

    def __init__(
        self, rig: RigSpec, name: str, armed: bool, timing: Timing, latest: dict[PointRef, float | None], parent: Parent
    ) -> None:
        self.name, self._armed, self._timing = name, armed, timing
        drivers = [
            UnitDriver(rig, unit_name, latest)
            for unit_name, unit in rig.units.items()
            if unit.dispatchable and unit.points["p_set_kw"][0] == name
        ]
        self.link = DeviceLink(name, rig.devices[name], drivers, timing, latest, parent)
        needed = {".".join(ref) for unit in rig.units.values() for ref in unit.points.values()}
        needed |= {limit.signal for limit in rig.safety.limits}
        self.link.kept = [
            key for key, point in self.link.device.points.items() if point.writable or f"{name}.{key}" in needed
        ]
        self._only_reads = not self.written_points
        self._heartbeats = {key: p.heartbeat for key, p in self.link.device.points.items() if p.heartbeat}
        self._beats, self._polled_s = 0, 0.0
        self._started = self._has_news = self._beat_is_due = self._at_once = False
        self._results: dict[str, float] = {}  # grid results that wait to be written
        self._exit: SafeExit | None = None
        self._wake = asyncio.Event()

    @property
    def written_points(self) -> list[str]:
        units = [driver.unit.points for driver in self.link.drivers]
        own = [key for key, point in self.link.device.points.items() if point.source or point.heartbeat]
        return own + [points[role][1] for points in units for role in WRITE_ROLES if role in points]

    def obstacles(self) -> list[str]:
        """What forbids arming."""
        link = self.link
        if link.problem:
            return [f"{self.name} at {link.device.url} does not answer: {link.problem}"]
        refused = {key: link.connection.write_obstacle(key) for key in self.written_points}
        locked = [f"cannot write {self.name}.{key}: {why}" for key, why in refused.items() if why]
        return locked + [obstacle for driver in link.drivers for obstacle in driver.obstacles()]

    def start(self) -> None:
        self._started = True

    def request(self, units: dict[str, float], results: dict[str, float]) -> None:
        """Dropped, and not kept for later, while the link is down or after a trip."""
        if self.link.is_open and self._exit is None and not self._only_reads:
            for driver in self.link.drivers:
                driver.request_kw = units.get(driver.name)
            self._results, self._has_news = results, True
            self._wake.set()

    def go_safe(self, at_once: bool) -> None:
        """There is no way back from here."""
        self._exit = self._exit or SafeExit(self.link)
        self._at_once |= at_once
        self._has_news = True
        self._wake.set()

    async def run(self, ending: asyncio.Event) -> None:
        """Poll on time, and write as soon as there is something new."""
        while not ending.is_set():
            due_s = self._timing.next_poll_s(self.link.device.stale_after, self.link.round_trip_s, self._polled_s)
            if not self._has_news:
                self._wake.clear()
                alarm = asyncio.get_running_loop().call_later(due_s - now(), self._wake.set)
                await self._wake.wait()
                alarm.cancel()
            if self._has_news and not ending.is_set():
                await self.write()
            if now() >= due_s - 1e-3 and not ending.is_set():
                await self.poll()
                await self.write()

    async def poll(self) -> None:
        self._polled_s, self._beat_is_due = now(), True
        await self.link.poll()

    async def write(self) -> None:
        news, results = self._has_news, self._results
        self._has_news, self._results = False, {}
        if self._armed and self._started and self.link.is_open and (self._exit or not self._only_reads):
            await self.link.attempt(lambda: self._write_round(news, results))

    async def finish(self) -> dict[str, str]:
        """See the safe state through. Returns what did not get there, with the reason."""
        self.go_safe(at_once=False)
        assert self._exit
        if not (self._armed and self._started):
            return {}
        self._exit.renew_patience()
        while self._exit.is_worth_waiting_for:
            self._timing.lockstep_time_s += self._timing.step_s
            self._beat_is_due = True
            await self.link.poll(insist=True)
            await self.write()
            if self._exit.is_worth_waiting_for:
                await asyncio.sleep(min(_SAFE_WRITE_PERIOD_S, self._timing.poll_period_s(self.link.device.stale_after)))
        return self._exit.failures()

    async def _write_round(self, news: bool, results: dict[str, float]) -> None:
        link, timing = self.link, self._timing
        if self._beat_is_due and self._heartbeats:
            self._beats, self._beat_is_due = self._beats + 1, False
            for point, kind in self._heartbeats.items():
                await link.write(point, self._beats % _HEARTBEAT_MODULI[kind])
        for driver in link.drivers:
            wanted = self._exit is None and (news or driver.behind)
            if wanted and (command := driver.next_command(*timing.guard_times(link.device.stale_after))):
                await driver.send(link.write, command, timing.machine_time_s)
        for point, value in results.items():
            if self._exit is None:
                await link.write(point, value)
        await (self._exit.advance(self._at_once) if self._exit else link.connection.flush())
