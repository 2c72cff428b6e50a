"""The I/O process. It outlives the loop, however that ends, until the units are safe."""

import asyncio
import contextlib
import signal
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path

from hil.child import Message, Parent, serve_parent
from hil.clock import now
from hil.io.claims import Claims
from hil.io.publisher import Publisher
from hil.io.timing import Timing
from hil.io.worker import DeviceWorker
from hil.spec import PointRef, RigSpec, event
from hil.trips import LimitWatch, Trip, take_stop_request

_WATCH_PERIOD_S = 0.05
_ALIVE_PERIOD_S = 0.5


class IoProcess:
    def __init__(self, parent: Parent, setup: Message) -> None:
        rig = RigSpec.from_json(setup["rig"])
        self._parent, self._armed = parent, setup["armed"]
        self._timing = Timing(rig.step_s, setup["speed"], setup["machine_speed"])
        latest: dict[PointRef, float | None] = {}
        self._workers = [DeviceWorker(rig, name, self._armed, self._timing, latest, parent) for name in rig.devices]
        for worker in self._workers:
            worker.link.on_values = self._check_limits
        self._publishers = [Publisher(name, each, parent, self._check_limits) for name, each in rig.servers.items()]
        self._limits, self._claims = LimitWatch(rig.safety.limits), Claims()
        self._watchdog_s = rig.safety.watchdog_s if self._armed and setup["speed"] else None
        self._renewed_s: float | None = None  # until the start
        self._tripped: Trip | None = None
        self._tripped_at_rest: Trip | None = None
        self._emergency_file: Path | None = None
        self._stop_inputs = {limit.signal.partition(".")[0] for limit in rig.safety.limits if limit.emergency}
        self._unfinished = len(self._workers)
        self._ending = asyncio.Event()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._end))
        try:
            obstacles = await self._prepare()
        except OSError as error:
            return self._parent.send("ready", error=str(error))
        self._parent.send("ready", obstacles=obstacles)
        tasks = [asyncio.create_task(self._listen()), asyncio.create_task(self._watch())]
        for task in tasks:
            task.add_done_callback(lambda _: self._end())
        failures = await asyncio.gather(*map(self._work, self._workers))
        await self._ending.wait()
        self._claims.release()
        unsafe = {name: why for each in failures for name, why in each.items()}
        self._parent.send("stopped", unsafe=unsafe)
        for name, why in unsafe.items() if tasks[0].done() else ():  # the loop is gone, and cannot say it
            with contextlib.suppress(OSError):
                print(f"CHECK {name} NOW: its safe state is not confirmed ({why})", file=sys.stderr, flush=True)
        for task in tasks:
            task.result() if task.done() else task.cancel()
        return None

    async def _prepare(self) -> list[str]:
        """Returns what forbids arming. Raises OSError, before any contact, for a device that another run holds."""
        writers = [worker for worker in self._workers if self._armed and worker.written_points]
        if held := [why for worker in writers if (why := self._claims.take(worker.name, worker.link.device))]:
            raise OSError(f"not armed, and nothing was written: {'; '.join(held)}")
        for publisher in self._publishers:
            await publisher.start()
        await asyncio.gather(*(worker.poll() for worker in self._workers))
        obstacles = [obstacle for worker in self._workers for obstacle in worker.obstacles()]
        return obstacles + ([self._tripped_at_rest.reason] if self._tripped_at_rest else [])

    async def _work(self, worker: DeviceWorker) -> dict[str, str]:
        try:
            await (self._ending.wait() if self._timing.speed is None else worker.run(self._ending))
        except Exception:  # a defect in one worker ends the run, but must not cost any unit its safe state
            traceback.print_exc()
            self._end()
        try:
            unsafe = await worker.finish()
        finally:
            self._unfinished -= 1
        while self._unfinished and worker.name in self._stop_inputs:  # the button must work while any unit moves
            await worker.poll()
            await asyncio.sleep(_WATCH_PERIOD_S)
        await worker.link.close()
        return unsafe

    async def _listen(self) -> None:
        while message := await self._parent.receive():
            match message["kind"]:
                case "start":
                    self._timing.start_s = self._renewed_s = message["start_s"]
                    self._emergency_file = message["emergency_file"] and Path(message["emergency_file"])
                    if self._tripped_at_rest and self._armed:
                        self._trip(self._tripped_at_rest)
                    for worker in self._workers:
                        worker.start()
                case "set" if not self._ending.is_set():
                    await self._set(message)
                case "poll":
                    await asyncio.gather(*(worker.poll() for worker in self._workers))
                    self._parent.send("done")
                case "trip":
                    self._trip(Trip(message["reason"], message["emergency"]))
                case "hurry":
                    self._go_safe(at_once=True)
                case "stop":
                    self._end()

    async def _set(self, message: Message) -> None:
        self._renewed_s, self._timing.lockstep_time_s = now(), message["time_s"]
        for worker in self._workers:
            worker.request(message["units"], message["results"].get(worker.name, {}))
        for publisher in self._publishers:
            await publisher.publish(message["results"].get(publisher.name, {}))
        if self._timing.speed is None:
            await asyncio.gather(*(worker.write() for worker in self._workers))
            self._parent.send("done")

    async def _watch(self) -> None:
        """The watchdog: setpoints expire unless the loop renews them. It also shows the loop that we are alive."""
        shown_s = now()
        while True:
            slept_s = now()
            await asyncio.sleep(_WATCH_PERIOD_S)
            if take_stop_request(self._emergency_file):
                self._trip(Trip("emergency stop", emergency=True))
            if now() - shown_s >= _ALIVE_PERIOD_S:
                shown_s = now()
                self._parent.send("alive")
            paused = now() - slept_s > 3 * _WATCH_PERIOD_S  # as the whole PC may have been: give the loop a moment
            waiting = self._renewed_s is not None and not paused and not self._ending.is_set()
            if waiting and self._watchdog_s and now() - (self._renewed_s or 0.0) > self._watchdog_s:
                self._trip(Trip(f"the loop did not renew its setpoints within {self._watchdog_s:g} s"))

    def _check_limits(self, values: Mapping[str, float | None]) -> None:
        """At the rate of the polls, and whatever the loop is doing."""
        if self._renewed_s is None:
            self._tripped_at_rest = self._tripped_at_rest or self._limits.obstacle(values)
            return
        trip = self._limits.check(self._timing.machine_time_s(), values)
        if trip and (trip.emergency or not self._ending.is_set()):
            self._trip(trip)

    def _trip(self, trip: Trip) -> None:
        if self._tripped is None or trip.emergency > self._tripped.emergency:
            self._tripped = trip
            self._parent.send("event", event=event("trip", f"tripped: {trip.reason}", **trip._asdict(), wall_s=now()))
            self._go_safe(trip.emergency)

    def _go_safe(self, at_once: bool) -> None:
        for worker in self._workers:
            worker.go_safe(at_once)

    def _end(self) -> None:
        self._ending.set()
        self._go_safe(at_once=False)


async def main(parent: Parent) -> None:
    if setup := await parent.receive():
        await IoProcess(parent, setup).run()


if __name__ == "__main__":
    serve_parent(main)
