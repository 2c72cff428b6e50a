"""The exchange of packets with one simulator."""

import asyncio
import socket
import time
from collections.abc import Collection, Mapping

from adapters.link import Connection, LinkError, Sample
from adapters.udp.codecs import Codec, Packet
from adapters.udp.port import bind
from adapters.udp.sequence import SequenceCounter
from adapters.udp.settings import UdpDevice


class UdpConnection(Connection):
    """Reads take the newest packet. Writes fill the next one, which leaves with `flush`."""

    device: UdpDevice
    longest_retry_s = 0.05

    def __init__(self, device: UdpDevice) -> None:
        super().__init__(device)
        self._incoming, self._outgoing = (Codec(device, device.side(written)) for written in (False, True))
        self._sequences = SequenceCounter()
        self._received = self._rejected = self._sent = 0
        self._transport: asyncio.DatagramTransport | None = None
        self._packet, self._packet_s = Packet(None, ()), 0.0
        self._values: list[float] = [0] * len(self._outgoing.points)
        self._unsent = False

    async def open(self) -> None:
        self._arrived, self._rejection = asyncio.Event(), ""
        self._sequences.forget()
        self._peer: tuple[str, int] | None = None
        try:
            self._transport = await bind(self.device.listen_address, self._receive)
            family = self._transport.get_extra_info("socket").family
            found = await asyncio.get_running_loop().getaddrinfo(
                *self.device.address, family=family, type=socket.SOCK_DGRAM
            )
        except OSError as error:
            raise LinkError(
                f"cannot listen at {self.device.listen} for {self.device.address[0]}: {error.strerror}"
            ) from error
        self._peer = str(found[0][4][0]), self.device.address[1]
        for name, point in self._outgoing.points.items():
            if point.safe is not None and not self._sent:
                await self.write(name, point.safe)
        self._unsent = False
        if self._incoming.points:
            try:
                await asyncio.wait_for(self._arrived.wait(), max(self.device.timeout, self.device.stale_after))
            except TimeoutError:
                raise self._silence() from None

    async def close(self) -> None:
        if self._transport:
            self._transport.close()
            await asyncio.sleep(0)  # the port is free only after a turn of the loop

    async def read(self, points: Collection[str]) -> dict[str, Sample]:
        if self.age_s() > self.device.stale_after:
            raise self._silence()
        return {name: self._incoming.sample(name, self._packet) for name in points if name in self._incoming.points}

    async def write(self, point: str, value: float) -> str:
        try:
            self._values[self._outgoing.points[point].index] = self._outgoing.to_raw(point, value)
        except ValueError as error:
            return str(error)
        self._unsent = True
        return ""

    async def flush(self) -> None:
        if self._unsent and self._transport:
            self._transport.sendto(self._outgoing.encode(self._values, self._sent, time.time_ns()), self._peer)
            self._sent, self._unsent = self._sent + 1, False

    def age_s(self) -> float:
        return time.perf_counter() - self._packet_s if self._incoming.points else 0.0

    def counters(self) -> Mapping[str, float | None]:
        counter = self._sequences
        by_sequence = (
            [None] * 3 if self._packet.sequence is None else [counter.lost, counter.repeated, counter.reordered]
        )
        return dict(zip(self.device.counter_names, [self._received, *by_sequence, self._rejected], strict=True))

    def _receive(self, data: bytes, sender: str) -> None:
        if self._peer is None:
            return
        try:
            if sender != self._peer[0]:
                raise ValueError(f"it came from {sender}")
            packets = self._incoming.decode(data)
        except ValueError as error:
            self._rejected, self._rejection = self._rejected + 1, str(error)
            return
        for packet in packets:
            self._received += 1
            if packet.sequence is None or self._sequences.is_newest(packet.sequence):
                self._packet, self._packet_s, self._rejection = packet, time.perf_counter(), ""
                self._arrived.set()

    def _silence(self) -> LinkError:
        why = f"; the last one was rejected, because {self._rejection}" if self._rejection else ""
        return LinkError(f"no usable packet has come to {self.device.listen} for {self.device.stale_after:g} s{why}")
