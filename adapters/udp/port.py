"""A UDP socket that hands every datagram to a function."""

import asyncio
from collections.abc import Callable
from typing import Any


class _Receiver(asyncio.DatagramProtocol):
    def __init__(self, on_datagram: Callable[[bytes, str], None]) -> None:
        self._on_datagram = on_datagram

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._on_datagram(data, addr[0])


async def bind(address: tuple[str, int], on_datagram: Callable[[bytes, str], None]) -> asyncio.DatagramTransport:
    """`on_datagram` gets the bytes and the sender's IP address. Raises OSError."""
    loop = asyncio.get_running_loop()
    transport, _ = await loop.create_datagram_endpoint(lambda: _Receiver(on_datagram), local_addr=address)
    return transport
