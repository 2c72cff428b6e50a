"""A helper process, and the line of JSON messages between it and its parent.

The helper is a fresh interpreter, as with `spawn`, but it does not import the user's main script.
It has its own process group, so Ctrl-C reaches only the parent, and it sees the line close
however the parent ends.
"""

import asyncio
import contextlib
import json
import logging
import os
import select
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from hil.clock import now
from hil.errors import RigError

Message = dict[str, Any]

_MAX_MESSAGE_BYTES = 2**30
#: A side that has this much unsent data knows that the other no longer reads.
_BACKLOG_BYTES = 2**20


def _encode(kind: str, fields: Message) -> bytes:
    return json.dumps({"kind": kind, **fields}).encode() + b"\n"


class Child:
    """The parent's side. Nothing blocks but `expect`."""

    def __init__(self, module: str, title: str) -> None:
        self.title = title
        self._socket, theirs = socket.socketpair()
        self._socket.setblocking(False)
        self._unsent, self._unread = b"", b""
        self._inbox: deque[Message] = deque()
        self._closed = False
        packages = str(Path(__file__).parent.parent)
        starter = "import runpy, sys; sys.path.append(sys.argv[1]); runpy.run_module(sys.argv[2], run_name='__main__')"
        command = [sys.executable, "-P", "-c", starter, packages, module, str(theirs.fileno())]
        with theirs:
            if sys.platform == "win32":
                flags = subprocess.CREATE_NEW_PROCESS_GROUP
                self.process = subprocess.Popen(command, stdin=subprocess.PIPE, creationflags=flags)
                with self.process.stdin:
                    self.process.stdin.write(theirs.share(self.process.pid))
            else:
                self.process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )

    def send(self, kind: str, **fields: Any) -> None:
        if len(self._unsent) > _BACKLOG_BYTES:
            raise RigError(f"the {self.title} no longer takes messages")
        self._unsent += _encode(kind, fields)
        self._exchange()

    def messages(self) -> list[Message]:
        """What has arrived. Raises RigError once the process has ended and all its messages are read."""
        self._exchange()
        if self._closed and not self._inbox:
            raise RigError(f"the {self.title} has ended unexpectedly")
        arrived = list(self._inbox)
        self._inbox.clear()
        return arrived

    def expect(
        self, kind: str, timeout_s: float, on_other: Callable[[list[Message]], None] = lambda _: None
    ) -> Message:
        """Wait for a message of this kind. `on_other` gets all others, and is called at least every 50 ms."""
        deadline_s = now() + timeout_s
        while now() < deadline_s:
            arrived = self.messages()
            on_other([message for message in arrived if message["kind"] != kind])
            for message in arrived:
                if message["kind"] == kind:
                    return message
            select.select([self._socket], [self._socket] if self._unsent else [], [], 0.05)
        raise RigError(f"the {self.title} did not answer within {timeout_s:.0f} s")

    def close(self, grace_s: float = 5.0) -> None:
        self._socket.close()
        try:
            self.process.wait(grace_s)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def _exchange(self) -> None:
        with contextlib.suppress(OSError):  # a full line is tried again; a closed one shows below
            while self._unsent:
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
        try:
            while data := self._socket.recv(2**16):
                *lines, self._unread = (self._unread + data).split(b"\n")
                self._inbox.extend(map(json.loads, lines))
            self._closed = True
        except BlockingIOError:
            pass
        except OSError:
            self._closed = True


class Parent:
    """The helper's side."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._unsent: list[bytes] = []

    async def receive(self) -> Message | None:
        """None once the parent is gone."""
        try:
            return json.loads(await self._reader.readuntil(b"\n"))
        except (asyncio.IncompleteReadError, OSError):
            return None

    def send(self, kind: str, **fields: Any) -> None:
        """Never waits. If the parent has long stopped reading, routine messages are dropped, and later all."""
        backlog = self._writer.transport.get_write_buffer_size()
        if not self._writer.is_closing() and backlog < _BACKLOG_BYTES * (1 if kind in ("readings", "alive") else 8):
            self._unsent.append(_encode(kind, fields))
            if kind != "readings":
                self._flush()
            elif len(self._unsent) == 1:  # those of one turn of the event loop go together
                asyncio.get_running_loop().call_soon(self._flush)

    def _flush(self) -> None:
        if self._unsent and not self._writer.is_closing():
            self._writer.write(b"".join(self._unsent))
        self._unsent.clear()


def serve_parent(main: Callable[[Parent], Coroutine[Any, Any, None]]) -> None:
    """The entry point of a helper process."""
    logging.disable(logging.CRITICAL)  # the protocol libraries log what the helper reports as data
    if sys.platform == "win32":
        line = socket.fromshare(sys.stdin.buffer.read())
    else:
        line = socket.socket(fileno=int(sys.argv[-1]))

    async def connect_and_run() -> None:
        reader, writer = await asyncio.open_connection(sock=line, limit=_MAX_MESSAGE_BYTES)
        await main(Parent(reader, writer))
        writer.close()
        with contextlib.suppress(OSError):
            await asyncio.wait_for(writer.wait_closed(), 1.0)

    asyncio.run(connect_and_run())
