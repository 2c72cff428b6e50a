"""The simulator's side of the exchange, for the emulator."""

import asyncio
import contextlib
import math
import socket
import time
from collections.abc import Mapping
from typing import Any

from adapters.link import Server
from adapters.settings import join_url
from adapters.udp.codecs import Codec
from adapters.udp.port import bind
from adapters.udp.settings import UdpDevice

#: A simulator sends all the time, also while nothing changes.
_RESEND_S = 0.05


class UdpServer(Server):
    """It sends to the device's `listen` port on its own host, and never to the address in the file."""

    devices: Mapping[str, UdpDevice]

    async def start(self, host: str, free_port: bool) -> dict[str, Any]:
        ((self._name, device),) = self.devices.items()
        self._outgoing = Codec(device, device.side(written=False))
        self._counter_index, self._sent = device.counter_index, 0
        indices = [point.index for point in self._outgoing.points.values()]
        self._values: list[float] = [0] * (1 + max([*indices, device.counter_index or 0]))
        self._incoming = Codec(device.model_copy(update={"counter_index": None}), device.side(written=True))
        self._transport = await bind((host, 0 if free_port else device.address[1]), self._receive)
        own = self._transport.get_extra_info("socket")
        self._peer = "127.0.0.1" if host == "0.0.0.0" else host, device.listen_address[1]
        if free_port:
            with socket.socket(own.family, socket.SOCK_DGRAM) as unused:
                unused.bind((host, 0))
                self._peer = unused.getsockname()[:2]
        self._resender = asyncio.create_task(self._resend())
        return {
            "url": join_url("udp", host, own.getsockname()[1]),
            "listen": join_url("", *self._peer).removeprefix("://"),
        }

    async def stop(self) -> None:
        self._resender.cancel()
        self._transport.close()

    async def publish(self, device: str, values: Mapping[str, float | None]) -> None:
        for name, value in values.items():
            if point := self._outgoing.points.get(name):
                try:
                    self._values[point.index] = self._outgoing.to_raw(name, math.nan if value is None else value)
                except ValueError:
                    self._values[point.index] = self._values[point.index] if point.whole_numbers else math.nan
        self._send()

    async def _resend(self) -> None:
        while True:
            await asyncio.sleep(_RESEND_S)
            self._send()

    def _send(self) -> None:
        if self._counter_index is not None:
            self._values[self._counter_index] = self._sent
        packet, impairment = self._outgoing.encode(self._values, self._sent, time.time_ns()), self.impairment()
        if impairment.delay_s and not impairment.silent:
            asyncio.get_running_loop().call_later(impairment.delay_s, self._transport.sendto, packet, self._peer)
        elif not impairment.silent:
            self._transport.sendto(packet, self._peer)
        self._sent += 1

    def _receive(self, data: bytes, _sender: str) -> None:
        with contextlib.suppress(ValueError):  # as on a simulator, a packet of another format is dropped
            for packet in () if self.impairment().silent else self._incoming.decode(data):
                for name in self._incoming.points:
                    self.on_write(self._name, name, self._incoming.sample(name, packet).value)
