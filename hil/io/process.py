"""The I/O process. It outlives the loop, however that ends, until the units are safe."""

import asyncio
import signal
import traceback

from hil.child import Message, Parent, serve_parent
from hil.io.publisher import Publisher
from hil.io.timing import Timing
from hil.io.worker import DeviceWorker
from hil.spec import PointRef, RigSpec


class IoProcess:
    def __init__(self, parent: Parent, setup: Message) -> None:
        rig = RigSpec.from_json(setup["rig"])
        self._parent = parent
        self._timing = Timing(rig.step_s, setup["speed"], setup["machine_speed"])
        latest: dict[PointRef, float | None] = {}
        self._workers = [DeviceWorker(rig, name, setup["armed"], self._timing, latest, parent) for name in rig.devices]
        self._publishers = [Publisher(name, settings, parent) for name, settings in rig.servers.items()]
        self._ending, self._hurry = asyncio.Event(), asyncio.Event()
        self._started = False

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._end))
        try:
            for publisher in self._publishers:
                await publisher.start()
        except OSError as error:
            return self._parent.send("ready", error=str(error))
        await asyncio.gather(*(worker.poll() for worker in self._workers))
        self._parent.send("ready", obstacles=[obstacle for worker in self._workers for obstacle in worker.obstacles()])
        listener = asyncio.create_task(self._listen())
        listener.add_done_callback(lambda _: self._end())
        failures = await asyncio.gather(*map(self._work, self._workers))
        await self._ending.wait()
        self._parent.send("stopped", unsafe={name: why for each in failures for name, why in each.items()})
        if listener.done():
            listener.result()
        listener.cancel()

    async def _work(self, worker: DeviceWorker) -> dict[str, str]:
        try:
            await (self._ending.wait() if self._timing.speed is None else worker.run(self._ending))
        except Exception:  # a defect in one worker ends the run, but must not cost any unit its safe state
            traceback.print_exc()
            self._end()
        unsafe = await worker.make_safe(self._hurry) if self._started else {}
        await worker.close()
        return unsafe

    async def _listen(self) -> None:
        while message := await self._parent.receive():
            match message["kind"]:
                case "start":
                    self._timing.start_s, self._started = message["start_s"], True
                case "set" if not self._ending.is_set():
                    self._timing.lockstep_time_s = message["time_s"]
                    for worker in self._workers:
                        worker.request(message["units"], message["results"].get(worker.name, {}))
                    for publisher in self._publishers:
                        await publisher.publish(message["results"].get(publisher.name, {}))
                    if self._timing.speed is None:
                        await asyncio.gather(*(worker.write() for worker in self._workers))
                        self._parent.send("done")
                case "poll":
                    await asyncio.gather(*(worker.poll() for worker in self._workers))
                    self._parent.send("done")
                case "hurry":
                    self._hurry.set()
                case "stop":
                    self._end()

    def _end(self) -> None:
        self._ending.set()
        for worker in self._workers:
            worker.wake()


async def main(parent: Parent) -> None:
    if setup := await parent.receive():
        await IoProcess(parent, setup).run()


if __name__ == "__main__":
    serve_parent(main)
