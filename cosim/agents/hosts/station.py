"""One process's end of the network: a mango container with an agent that takes letters."""

import base64
import logging
from collections.abc import Callable
from typing import Any

import mango
import numpy as np
from mango.messages.codecs import JSON

Address = tuple[str, int]
Letter = dict[str, Any]

_AID = "cosim"


class Station(mango.Agent):
    def __init__(self, on_letter: Callable[[Letter, Address], None]) -> None:
        super().__init__()
        self._on_letter = on_letter

    async def open(self, address: Address) -> Address:
        """Raises OSError."""
        logging.getLogger("mango").setLevel(logging.CRITICAL)  # a host that is away is reported as such
        self._container = mango.create_tcp_container(
            address, codec=_codec(), tcp_max_connections_per_target=1, tcp_connection_ttl=2
        )
        self._container.register(self, _AID)
        await self._container.start()
        return self._container.addr

    async def close(self) -> None:
        await self._container.shutdown()

    async def post(self, letter: Letter, address: Address) -> bool:
        return bool(await self.send_message(letter, mango.AgentAddress(tuple(address), _AID)))

    def handle_message(self, content: Any, meta: dict[str, Any]) -> None:
        if isinstance(content, dict) and "sender_addr" in meta:
            self._on_letter(content, (meta["sender_addr"][0], meta["sender_addr"][1]))


def _codec() -> JSON:
    """JSON, with arrays of numbers as their bytes."""

    def pack(array: np.ndarray) -> list[Any]:
        return [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]

    def unpack(packed: list[Any]) -> np.ndarray:
        return np.frombuffer(bytearray(base64.b64decode(packed[2])), np.dtype(packed[0])).reshape(packed[1])

    codec = JSON()
    codec.add_serializer(np.ndarray, pack, unpack, 1)
    codec.add_serializer(object, lambda scalar: scalar.item(), lambda value: value, 2)
    return codec
