"""A TCP relay in front of an emulated server, which delays, drops or closes as the scenario's faults say."""

import asyncio
import contextlib
from collections.abc import Callable

from adapters.link import Impairment

_CHECK_PERIOD_S = 0.01


class FaultyLink:
    def __init__(self, impairment: Callable[[], Impairment], server: tuple[str, int]) -> None:
        self._impairment, self._server = impairment, server

    async def start(self, host: str, port: int) -> int:
        self._listener = await asyncio.start_server(self._relay, host, port)
        return int(self._listener.sockets[0].getsockname()[1])

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            inner_reader, inner_writer = await asyncio.open_connection(*self._server)
            with contextlib.closing(inner_writer):
                lost_bytes = asyncio.Event()
                directions = (
                    self._pass_on(reader, inner_writer, lost_bytes, False),
                    self._pass_on(inner_reader, writer, lost_bytes, True),
                )
                tasks = [asyncio.create_task(each) for each in (*directions, self._until_broken(lost_bytes))]
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                for task in tasks:
                    task.cancel()

    async def _pass_on(
        self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, lost_bytes: asyncio.Event, delayed: bool
    ) -> None:
        with contextlib.suppress(OSError):
            while data := await source.read(2**16):
                impairment = self._impairment()
                if impairment.silent or lost_bytes.is_set():
                    lost_bytes.set()
                    continue
                if delayed and impairment.delay_s:
                    await asyncio.sleep(impairment.delay_s)
                sink.write(data)

    async def _until_broken(self, lost_bytes: asyncio.Event) -> None:
        """A restart closes the connection. So does the end of a silence, as a stream with a hole is of no use."""
        while not ((impairment := self._impairment()).down or (lost_bytes.is_set() and not impairment.silent)):
            await asyncio.sleep(_CHECK_PERIOD_S)
