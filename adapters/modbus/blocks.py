"""Merging points into as few read requests as is safe."""

from collections.abc import Mapping
from dataclasses import dataclass

from adapters.modbus.settings import BIT_TABLES, ModbusPoint, Table

MAX_REGISTERS = 125
MAX_BITS = 2000


@dataclass
class Block:
    table: Table
    start: int
    end: int
    points: dict[str, ModbusPoint]


def plan_reads(points: Mapping[str, ModbusPoint]) -> list[Block]:
    """Points that touch share a request. A gap is never read: many devices refuse unmapped addresses."""
    blocks: list[Block] = []
    for name, point in sorted(points.items(), key=lambda item: (item[1].table, item[1].address)):
        last = blocks[-1] if blocks else None
        limit = MAX_BITS if point.table in BIT_TABLES else MAX_REGISTERS
        if last and last.table == point.table and point.address <= last.end and point.end - last.start <= limit:
            last.end = max(last.end, point.end)
            last.points[name] = point
        else:
            blocks.append(Block(point.table, point.address, point.end, {name: point}))
    return blocks
