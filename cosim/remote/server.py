"""A part as a mosaik simulator that waits for a connection: from `cosim run`, or from any mosaik script."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from mosaik_api_v3.connection import Channel, Request

from cosim.errors import CosimError
from cosim.remote.served import Served
from hil.errors import RigError

_LOOK_S = 0.05
#: How long a connection may stay without saying what it wants.
_GREETING_S = 3.0
#: How long it waits for the run before it to end.
_QUEUE_S = 1.0


async def serve(
    make: Callable[[], Served],
    address: tuple[str, int],
    stop: threading.Event,
    on_ready: Callable[[tuple[str, int]], None],
    on_end: Callable[[Served], bool],
) -> None:
    """One run at a time, until `stop` is set or `on_end` returns False. Raises OSError."""
    waiting = asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]]()
    busy = False

    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        until_s = time.monotonic() + _QUEUE_S
        while busy and time.monotonic() < until_s:
            await asyncio.sleep(_LOOK_S)
        writer.close() if busy else waiting.put_nowait((reader, writer))

    asyncio.get_running_loop().set_exception_handler(lambda *_: None)  # mosaik's reader fails on a stranger's bytes
    server = await asyncio.start_server(accept, *address)
    on_ready(server.sockets[0].getsockname()[:2])
    with contextlib.closing(server):
        while not stop.is_set():
            try:
                reader, writer = await asyncio.wait_for(waiting.get(), _LOOK_S)
            except TimeoutError:
                continue
            busy, part = True, make()
            try:
                await _attend(Channel(reader, writer), part, stop)
            finally:
                writer.transport.abort()
            if (part.begun or part.refusal) and not on_end(part):
                return
            busy = False


async def _attend(channel: Channel, part: Served, stop: threading.Event) -> None:
    """mosaik's own loop would not hear a stop, or notice a dead link, while a step waits for its time."""
    loop, answers, heard_s = asyncio.get_running_loop(), set[asyncio.Task[None]](), time.monotonic()

    async def answer(request: Request) -> None:
        try:
            name, arguments, keywords = request.content
            result = None
            if name == "alive":
                part.alive(**keywords)
            else:
                result = await loop.run_in_executor(worker, part.call, name, arguments, keywords)
        except Exception as error:
            if not part.begun and isinstance(error, CosimError | RigError):
                part.refusal = str(error)
            with contextlib.suppress(OSError):
                await request.set_exception(error)
        else:
            with contextlib.suppress(OSError):
                await request.set_result(result)

    with ThreadPoolExecutor(1) as worker:
        try:
            while not stop.is_set() or part.wind_up():
                try:
                    request = await asyncio.wait_for(channel.next_request(), _LOOK_S)
                except TimeoutError:
                    if time.monotonic() - heard_s > (part.patience_s if part.begun or answers else _GREETING_S):
                        break
                    continue
                heard_s = time.monotonic()
                if request.content[0] == "stop":
                    part.stopped_in_order = True
                    break
                answers.add(task := asyncio.create_task(answer(request)))
                task.add_done_callback(answers.discard)
        except Exception:  # the end of the stream, or something that is not mosaik's
            pass
        finally:
            part.interrupt()
            await loop.run_in_executor(worker, part.finish)
