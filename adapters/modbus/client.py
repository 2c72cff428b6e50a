"""A connection to one Modbus device, over TCP, RTU over TCP or a serial port."""

from collections.abc import AsyncIterator, Collection, Sequence
from typing import Any

from adapters.link import Connection, LinkError, Sample
from adapters.modbus import sunspec
from adapters.modbus.blocks import Block, plan_reads
from adapters.modbus.line import Line, is_shared, line_for
from adapters.modbus.points import BIT_TABLES, ModbusPoint, Table
from adapters.modbus.settings import ModbusDevice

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
#: What devices answer to a read that has one wrong address in it, or that is too long for them.
_BAD_RANGE = (2, 3)
_UNREACHABLE = (10, 11)
_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
#: No point has a dot in its name.
_FACTOR = ".factor"


class _Refused(Exception):
    def __init__(self, text: str, code: int = 0) -> None:
        super().__init__(text)
        self.code = code


class ModbusConnection(Connection):
    device: ModbusDevice

    def __init__(self, device: ModbusDevice) -> None:
        super().__init__(device)
        self._line: Line | None = None
        if is_shared(device):  # every attempt holds up the others on the line for a timeout
            self.longest_retry_s = min(max(10 * device.timeout, 1.0), 10.0)

    async def open(self) -> None:
        self._line = self._line or line_for(self.device)
        await self._line.join(self, self.device.timeout)
        self._plans: dict[frozenset[str], list[Block]] = {}
        self._located: dict[str, ModbusPoint] = {}
        self._lost: dict[str, str] = {}
        models = await sunspec.discover(self._pair) if any(p.sunspec for p in self.device.points.values()) else None
        for name, point in self.device.points.items():
            try:
                self._located[name], factor = sunspec.locate(point, models)
            except ValueError as error:
                self._lost[name] = str(error)
            else:
                self._located |= {name + _FACTOR: factor} if factor else {}
        self._has_factors = any(name.endswith(_FACTOR) for name in self._located)

    async def close(self) -> None:
        if self._line:
            self._line.leave(self)

    async def read(self, points: Collection[str]) -> dict[str, Sample]:
        wanted = frozenset(points)
        if wanted not in self._plans:
            located = {name: p for name, p in self._located.items() if name.removesuffix(_FACTOR) in wanted}
            self._plans[wanted] = plan_reads(self.device, located)
        if not (self._lost or self._has_factors):
            found: dict[str, Sample] = {}
            async for block, answer in self._answers(self._plans[wanted]):
                found |= (
                    dict.fromkeys(block.points, Sample(None, answer))
                    if isinstance(answer, str)
                    else block.decode(answer)
                )
            return found
        words = await self._fetch(self._plans[wanted])
        return {name: self._sample(name, words) for name in points}

    async def read_point(self, point: ModbusPoint) -> Sample:
        """One that the device's settings need not have."""
        words = (await self._fetch([Block.of("", point)]))[""]
        return Sample(None, words) if isinstance(words, str) else point.decode(words)

    def write_obstacle(self, point: str) -> str:
        return self._lost.get(point, "")

    async def write(self, point: str, value: float) -> str:
        try:
            if point in self._lost:
                return self._lost[point]
            settings = self._located[point]
            if factor := self._located.get(point + _FACTOR):
                settings = sunspec.scaled(settings, (await self.read_point(factor)).value)
            words = settings.encode(value)
            if settings.table == "coil":
                await self._ask("write_coil", settings.address, bool(words[0]))
            elif len(words) == 1 and self.device.single_writes:
                await self._ask("write_register", settings.address, words[0])
            else:
                await self._ask("write_registers", settings.address, words)
        except (ValueError, _Refused) as refusal:
            return str(refusal)
        return ""

    async def _fetch(self, blocks: list[Block]) -> dict[str, Sequence[int] | str]:
        """Each point's words, or why there are none."""
        return {
            name: answer if isinstance(answer, str) else block.words_of(point, answer)
            async for block, answer in self._answers(blocks)
            for name, point in block.points.items()
        }

    async def _answers(self, blocks: list[Block]) -> AsyncIterator[tuple[Block, Sequence[int] | str]]:
        index = 0
        while index < len(blocks):
            block = blocks[index]
            try:
                answer: Sequence[int] | str = await self._words(block.table, block.start, block.end - block.start)
            except _Refused as refusal:
                if refusal.code in _BAD_RANGE and len(block.points) > 1:
                    # One wrong address must not spoil its neighbours: read them one by one from now on.
                    blocks[index : index + 1] = [Block.of(name, point) for name, point in block.points.items()]
                    continue
                answer = str(refusal)
            yield block, answer
            index += 1

    def _sample(self, name: str, fetched: dict[str, Sequence[int] | str]) -> Sample:
        words = self._lost.get(name) or fetched[name]
        if isinstance(words, str):
            return Sample(None, words)
        point = self._located[name]
        if name + _FACTOR in fetched:
            try:
                point = sunspec.scaled(point, self._sample(name + _FACTOR, fetched).value)
            except ValueError as error:
                return Sample(None, str(error))
        return point.decode(words)

    async def _pair(self, address: int) -> Sequence[int] | None:
        try:
            return await self._words("holding", address, 2)
        except _Refused:
            return None

    async def _words(self, table: Table, start: int, count: int) -> Sequence[int]:
        reply = await self._ask(_READS[table], start, count=count)
        words = reply.bits[:count] if table in BIT_TABLES else reply.registers
        if len(words) != count:
            raise _Refused(f"the reply has {len(words)} values where {count} were asked for")
        return words

    async def _ask(self, function: str, *arguments: Any, **named: Any) -> Any:
        assert self._line
        reply = await self._line.ask(self.device, function, *arguments, **named)
        if not reply.isError():
            return reply
        text = f"{_EXCEPTIONS.get(reply.exception_code, 'refused')} (Modbus exception {reply.exception_code})"
        if reply.exception_code in _UNREACHABLE:
            raise LinkError(f"unit id {self.device.unit_id}: {text}")
        raise _Refused(text, reply.exception_code)
