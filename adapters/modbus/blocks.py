"""Merging points into as few read requests as is safe."""

import itertools
import math
import operator
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from adapters.link import Sample
from adapters.modbus.points import BIT_TABLES, ModbusPoint, Table
from adapters.modbus.settings import ModbusDevice

MAX_BITS = 2000
_sample = partial(tuple.__new__, Sample)  # a third of the time of `Sample(...)`


@dataclass
class Block:
    table: Table
    start: int
    end: int
    points: dict[str, ModbusPoint]

    @classmethod
    def of(cls, name: str, point: ModbusPoint) -> "Block":
        return cls(point.table, point.address, point.end, {name: point})

    def decode(self, words: Sequence[int]) -> dict[str, Sample]:
        """All points at once where they are plain numbers, and else one by one."""
        if self._plain:
            layout, scales, offsets = self._plain
            raws = layout.unpack(struct.pack(f">{len(words)}H", *words))
            if math.isfinite(sum(raws)):
                values = map(operator.add, map(operator.mul, raws, scales), offsets)
                return dict(zip(self.points, map(_sample, zip(values, itertools.repeat(""))), strict=True))
        return {name: p.decode(self.words_of(p, words)) for name, p in self.points.items()}

    def words_of(self, point: ModbusPoint, words: Sequence[int]) -> Sequence[int]:
        return words[point.address - self.start : point.end - self.start]

    @cached_property
    def _plain(self) -> tuple[struct.Struct, list[float], list[float]] | None:
        layout, at, points = ">", self.start, self.points.values()
        for point in points:
            if point.address < at or not point.plain_code:
                return None
            layout, at = f"{layout}{2 * (point.address - at)}x{point.plain_code}", point.end
        return struct.Struct(layout), [point.scale for point in points], [point.offset for point in points]


def plan_reads(device: ModbusDevice, points: Mapping[str, ModbusPoint]) -> list[Block]:
    """A request never splits a point. By default it spans no gap, as many devices refuse unmapped addresses."""
    blocks: list[Block] = []
    for name, point in sorted(points.items(), key=lambda item: (item[1].table, item[1].address)):
        last = blocks[-1] if blocks and blocks[-1].table == point.table else None
        limit = MAX_BITS if point.table in BIT_TABLES else device.max_registers
        if (
            last
            and point.address - last.end <= device.max_gap
            and point.end - last.start <= limit
            and device.may_read(point.table, last.start, point.end)
        ):
            last.end = max(last.end, point.end)
            last.points[name] = point
        else:
            blocks.append(Block.of(name, point))
    return blocks
