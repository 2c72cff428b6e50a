"""Merging points into as few read requests as is safe."""

from collections.abc import Mapping
from dataclasses import dataclass

from adapters.modbus.points import BIT_TABLES, ModbusPoint, Table
from adapters.modbus.settings import ModbusDevice

MAX_BITS = 2000


@dataclass
class Block:
    table: Table
    start: int
    end: int
    points: dict[str, ModbusPoint]

    @classmethod
    def of(cls, name: str, point: ModbusPoint) -> "Block":
        return cls(point.table, point.address, point.end, {name: point})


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
