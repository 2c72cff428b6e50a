"""A connection to one Modbus TCP device."""

from collections.abc import Awaitable, Callable
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from adapters.link import Connection, LinkError, Sample
from adapters.modbus.blocks import Block, plan_reads
from adapters.modbus.settings import BIT_TABLES, ModbusDevice

_EXCEPTIONS = {
    1: "function not supported",
    2: "address not valid",
    3: "value not valid",
    4: "device failure",
    5: "accepted, still working",
    6: "device busy",
    7: "negative acknowledge",
    8: "memory parity error",
    10: "the gateway has no path",
    11: "the device behind the gateway did not answer",
}
_BAD_ADDRESS = 2
_UNREACHABLE = (10, 11)


class ModbusConnection(Connection):
    device: ModbusDevice

    async def open(self) -> None:
        host, port = self.device.address
        # No retries: a repeated write could arrive after the guard has moved on.
        self._client = AsyncModbusTcpClient(host, port=port, timeout=self.device.timeout, retries=0, reconnect_delay=0)
        self._blocks = plan_reads({name: p for name, p in self.device.points.items() if p.readable})
        if not await self._client.connect():
            raise LinkError(f"nothing accepts a connection at {host}:{port}")

    async def close(self) -> None:
        self._client.close()

    async def read(self) -> dict[str, Sample]:
        samples: dict[str, Sample] = {}
        index = 0
        while index < len(self._blocks):
            block = self._blocks[index]
            reply = await self._read_block(block)
            if reply.isError() and reply.exception_code == _BAD_ADDRESS and len(block.points) > 1:
                # One wrong address must not spoil its neighbours: read them one by one from now on.
                singles = [plan_reads({name: point})[0] for name, point in block.points.items()]
                self._blocks[index : index + 1] = singles
                continue
            samples |= _decode(block, reply)
            index += 1
        return samples

    async def write(self, point: str, value: float) -> str:
        settings = self.device.points[point]
        try:
            words = settings.encode(value)
        except ValueError as error:
            return str(error)
        if settings.table == "coil":
            reply = await self._ask(self._client.write_coil, settings.address, bool(words[0]))
        else:
            reply = await self._ask(self._client.write_registers, settings.address, words)
        return _exception_text(reply) if reply.isError() else ""

    async def _read_block(self, block: Block) -> Any:
        function = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[block.table]
        return await self._ask(function, block.start, count=block.end - block.start)

    async def _ask(self, function: Callable[..., Awaitable[Any]], *arguments: Any, **named: Any) -> Any:
        try:
            reply = await function(*arguments, **named, device_id=self.device.unit_id)
        except (ModbusException, OSError) as error:
            silent = f"unit id {self.device.unit_id} gave no answer within {self.device.timeout:g} s"
            raise LinkError(silent if self._client.connected else "the connection was closed") from error
        if reply.isError() and reply.exception_code in _UNREACHABLE:
            raise LinkError(f"unit id {self.device.unit_id}: {_exception_text(reply)}")
        return reply


def _decode(block: Block, reply: Any) -> dict[str, Sample]:
    if reply.isError():
        return dict.fromkeys(block.points, Sample(None, _exception_text(reply)))
    words = reply.bits if block.table in BIT_TABLES else reply.registers
    if len(words) < block.end - block.start:
        return dict.fromkeys(block.points, Sample(None, "the reply was too short"))
    return {
        name: point.decode(words[point.address - block.start : point.end - block.start])
        for name, point in block.points.items()
    }


def _exception_text(reply: Any) -> str:
    return f"{_EXCEPTIONS.get(reply.exception_code, 'refused')} (Modbus exception {reply.exception_code})"
