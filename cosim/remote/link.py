"""The loop's end of the link to a served part."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from mosaik_api_v3.connection import Channel, RemoteException

from cosim.scenario.remote_settings import split_address
from hil.errors import RigError

_BEAT_S, _LOOK_S = 0.05, 0.02


class RefusalError(RigError):
    """The other end has answered, with an error."""


class Link:
    """A thread of its own keeps sending `flags`, so that a stop gets through while a step is waiting."""

    def __init__(self, part: str, address: str, timeout_s: float, flags: Callable[[], dict[str, Any]] = dict) -> None:
        self.address, self._timeout_s, self._flags = address, timeout_s, flags
        self._name, self._loop, self._lost = f"the {part} at {address}", asyncio.new_event_loop(), ""
        threading.Thread(target=self._run, name="link", daemon=True).start()
        try:
            asyncio.run_coroutine_threadsafe(self._connect(), self._loop).result()
        except (OSError, TimeoutError) as error:
            self.close()
            raise RigError(f"nothing accepts a connection at {address}; start `cosim serve {part}` there") from error

    def send(self, name: str, *arguments: Any, **keywords: Any) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(self._channel.send([name, arguments, keywords]), self._loop)

    def take(self, future: Future[Any], on_wait: Callable[[], None] = lambda: None) -> Any:
        """Raises RigError."""
        while not wait([future], _LOOK_S).done:
            on_wait()
            if self._lost:
                raise RigError(self._lost)
        try:
            return future.result()
        except RemoteException as error:
            raise RefusalError(f"{self._name}: {error.remote_msg}") from error
        except Exception as error:
            self._lost = f"the link was closed by {self._name}: that server has ended, or serves another run"
            raise RigError(self._lost) from error

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)

    def _run(self) -> None:
        self._loop.run_forever()
        with contextlib.suppress(AttributeError):
            self._writer.transport.abort()
        tasks = asyncio.all_tasks(self._loop)
        for task in tasks:
            task.cancel()
        self._loop.run_until_complete(asyncio.wait([*tasks, self._loop.create_task(asyncio.sleep(0))]))
        self._loop.close()

    async def _connect(self) -> None:
        reader, self._writer = await asyncio.wait_for(
            asyncio.open_connection(*split_address(self.address)), self._timeout_s
        )
        self._channel = Channel(reader, self._writer, self.address)
        self._beating = asyncio.create_task(self._beat())

    async def _beat(self) -> None:
        """A pause of this process is not held against the other."""
        while not self._lost:
            answer, silent_s = asyncio.create_task(self._channel.send(["alive", [], self._flags()])), 0.0
            while not answer.done() and silent_s < self._timeout_s:
                since_s = time.monotonic()
                await asyncio.wait([answer], timeout=_BEAT_S)
                silent_s += min(time.monotonic() - since_s, 4 * _BEAT_S)
            if not answer.done() or answer.exception():
                self._lost = f"the link to {self._name} is lost"
            await asyncio.sleep(_BEAT_S)
