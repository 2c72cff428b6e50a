"""Modbus devices and points, and the translation between registers and values."""

import math
import struct
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from adapters.link import Sample
from adapters.settings import Device, Integer, Point

Table = Literal["holding", "input", "coil", "discrete"]
BIT_TABLES = ("coil", "discrete")
_FORMATS = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f", "float64": "d", "bool": "H",
}  # fmt: skip


class ModbusPoint(Point):
    table: Table = Field(alias="register")  # every abstract class already has a `register`
    """holding (FC3), input (FC4), coil (FC1) or discrete (FC2)."""
    address: Annotated[Integer, Field(ge=0, le=65535)]
    """The 0-based address on the wire: 40001 in a manual is holding register 0."""
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bool"] | None = None
    """Required for registers. Coils and discrete inputs are always bool."""
    word_order: Literal["big", "little"] = "big"
    """`big` has the high word first."""
    byte_order: Literal["big", "little"] = "big"
    """The order of the two bytes in each register."""
    invalid: tuple[Integer | float, ...] = ()
    """Raw values that mean "no value"."""

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if self.table in BIT_TABLES and self.type not in (None, "bool"):
            raise ValueError(f"a {self.table} is one bit and cannot be {self.type}; remove `type`")
        if self.table not in BIT_TABLES and self.type is None:
            raise ValueError(f"needs a `type`, one of {', '.join(_FORMATS)}")
        if self.writable and self.table in ("input", "discrete"):
            raise ValueError(f"Modbus cannot write the {self.table} table; use holding or coil")
        if self.end > 65536:
            raise ValueError(f"{self.type} at {self.address} reaches past the last address, 65535")
        return self

    @property
    def size(self) -> int:
        return struct.calcsize(self._format) // 2

    @property
    def end(self) -> int:
        return self.address + self.size

    @property
    def whole_numbers(self) -> bool:
        return self._format[1] not in "fd"

    @property
    def _format(self) -> str:
        return ">" + _FORMATS[self.type or "bool"]

    def decode(self, words: Sequence[int]) -> Sample:
        data = struct.pack(self._words_format, *self._in_order(words))
        (raw,) = struct.unpack(self._format, data)
        if raw in self.invalid or int.from_bytes(data) in self.invalid:
            return Sample(None, f"the device marks the value as invalid (0x{data.hex().upper()})")
        if not math.isfinite(raw):
            return Sample(None, f"the device sent {raw}")
        return Sample(self.from_raw(float(bool(raw)) if self.type == "bool" else raw))

    def encode(self, value: float) -> list[int]:
        """Raises ValueError for a value that the register cannot hold; nothing is ever wrapped."""
        raw = self.to_raw(value)
        try:
            if not math.isfinite(raw) or (self.type in (None, "bool") and raw not in (0, 1)):
                raise OverflowError
            data = struct.pack(self._format, round(raw) if self.whole_numbers else raw)
        except (struct.error, OverflowError):
            raise ValueError(f"{value:g} (raw {raw:g}) does not fit {self.type or 'bool'}") from None
        return self._in_order(struct.unpack(self._words_format, data))

    def check_fits(self, value: float) -> None:
        self.encode(value)

    @property
    def _words_format(self) -> str:
        return f"{'>' if self.byte_order == 'big' else '<'}{self.size}H"

    def _in_order(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "big" else reversed(words))


class ModbusDevice(Device):
    default_port: ClassVar[int] = 502

    unit_id: Annotated[Integer, Field(ge=0, le=255)] = 1
    points: dict[str, ModbusPoint]

    def conflicts(self) -> list[tuple[str, str]]:
        written = sorted((p.table, p.address, p.end, name) for name, p in self.points.items() if p.writable)
        return [
            (name, f"overlaps '{other}', so writing one would change the other; correct the address")
            for (table, _, end, other), (next_table, start, _, name) in pairwise(written)
            if table == next_table and start < end
        ]
