"""A Modbus point, and the translation between its registers and its value."""

import math
import struct
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adapters.link import Sample
from adapters.settings import Integer, Point, Section

Table = Literal["holding", "input", "coil", "discrete"]
Address = Annotated[Integer, Field(ge=0, le=65535)]
BIT_TABLES = ("coil", "discrete")
MAX_WRITE_REGISTERS = 123
_FORMATS = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f", "float64": "d", "bool": "H",
}  # fmt: skip

_Words = Annotated[tuple[Address, ...], Field(min_length=1, max_length=MAX_WRITE_REGISTERS)]


class CommandWords(Section):
    start: _Words
    stop: _Words


class SunSpecPlace(Section):
    model: Annotated[Integer, Field(ge=1, le=65534)]
    scale_factor: Address | None = None
    """Its offset in the model: value = raw * 10^factor * scale."""
    emulate: Annotated[Integer, Field(ge=-10, le=10)] = 0
    """The scale factor that the emulator serves."""


class ModbusPoint(Point):
    table: Table = Field(alias="register")  # every abstract class already has a `register`
    """holding (FC3), input (FC4), coil (FC1) or discrete (FC2)."""
    address: Address
    """The 0-based address on the wire: 40001 in a manual is holding register 0."""
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bool"] | None = None
    """Required for registers. Coils and discrete inputs are always bool."""
    word_order: Literal["big", "little"] = "big"
    """`big` has the high word first."""
    byte_order: Literal["big", "little"] = "big"
    """The order of the two bytes in each register."""
    invalid: tuple[Integer | float, ...] = ()
    """Raw values that mean "no value"."""
    bit: Annotated[Integer, Field(ge=0, le=63)] | None = None
    """The value is this one bit of an integer; 0 is the lowest."""
    one_of: tuple[Integer, ...] = ()
    """The value is 1 while the raw value is one of these, else 0."""
    command: CommandWords | None = None
    """For a unit's `run`: the registers to write in one request, from `address` on."""
    sunspec: SunSpecPlace | None = None
    """Find this model on the device; `address` then counts from its ID register."""

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if self.table in BIT_TABLES and self.type not in (None, "bool"):
            raise ValueError(f"a {self.table} is one bit and cannot be {self.type}; remove `type`")
        if self.table not in BIT_TABLES and self.type is None and not self.command:
            raise ValueError(f"needs a `type`, one of {', '.join(_FORMATS)}")
        if self.writable and self.table in ("input", "discrete"):
            raise ValueError(f"Modbus cannot write the {self.table} table; use holding or coil")
        if self.end > 65536:
            raise ValueError(f"{self.type} at {self.address} reaches past the last address, 65535")
        if self.command and (self.table, self.access, len(self.command.stop)) != ("holding", "write", self.size):
            raise ValueError("a `command` needs `register: holding`, `access: write`, and equally long start and stop")
        if (self.bit is not None or self.one_of) and (self.writable or "int" not in str(self.type)):
            raise ValueError(
                "`bit` and `one_of` need an integer `type` and cannot be written; use a coil or a `command`"
            )
        if self.bit is not None and self.bit >= 16 * self.size:
            raise ValueError(f"{self.type} has no bit {self.bit}; 0 is the lowest")
        if self.sunspec and self.table != "holding":
            raise ValueError("SunSpec models are in holding registers")
        return self

    @property
    def size(self) -> int:
        return len(self.command.start) if self.command else struct.calcsize(self._format) // 2

    @property
    def end(self) -> int:
        return self.address + self.size

    @property
    def whole_numbers(self) -> bool:
        return self._is_integer and not self.sunspec  # whose count is known only once connected

    @property
    def is_command(self) -> bool:
        return self.command is not None

    @property
    def plain_code(self) -> str:
        """Its code in `struct`, if it is a big-endian number and no more."""
        special = self.command or self.invalid or self.one_of or self.bit is not None or self.type in (None, "bool")
        return "" if special or "little" in (self.word_order, self.byte_order) else self._format[1]

    def decode(self, words: Sequence[int]) -> Sample:
        if self.command:
            meaning = {self.command.start: 1.0, self.command.stop: 0.0}.get(tuple(words))
            return Sample(meaning, "neither the start nor the stop command" if meaning is None else "")
        data = self._bytes(words)
        (raw,) = struct.unpack(self._format, data)
        if raw in self.invalid or int.from_bytes(data) in self.invalid:
            return Sample(None, f"the device marks the value as invalid (0x{data.hex().upper()})")
        if not math.isfinite(raw):
            return Sample(None, f"the device sent {raw}")
        if self.bit is not None:
            raw = raw >> self.bit & 1
        elif self.one_of or self.type == "bool":
            raw = raw in self.one_of if self.one_of else bool(raw)
        return Sample(self.from_raw(float(raw)))

    def encode(self, value: float, held: Sequence[int] | None = None) -> list[int]:
        """Raises ValueError for a value that does not fit; nothing is wrapped. A bit or state keeps the rest `held`."""
        raw = self.to_raw(value)
        two_valued = self.type in (None, "bool") or self.bit is not None or self.one_of
        try:
            if not math.isfinite(raw) or (two_valued and raw not in (0, 1)):
                raise OverflowError
            if self.command:
                return list(self.command.start if raw else self.command.stop)
            if self.bit is not None:
                others = int.from_bytes(self._bytes(held or [0] * self.size)) & ~(1 << self.bit)
                return self._words((others | int(raw) << self.bit).to_bytes(2 * self.size))
            if self.one_of and held and self.decode(held).value == value:  # another point may share this state
                return list(held)
            if self.one_of:
                raw = self.one_of[0] if raw else next(n for n in range(65536) if n not in (*self.one_of, *self.invalid))
            return self._words(struct.pack(self._format, round(raw) if self._is_integer else raw))
        except (struct.error, OverflowError):
            raise ValueError(f"{value:g} (raw {raw:g}) does not fit {'bool' if two_valued else self.type}") from None

    def no_value(self) -> list[int] | None:
        """Its first invalid marker, else NaN or the integer farthest from 0. None for a single bit."""
        if self.type in (None, "bool") or self.bit is not None:
            return None
        if not self._is_integer:
            return self._words(struct.pack(self._format, math.nan))
        bits = 16 * self.size
        marker = int(self.invalid[0]) if self.invalid else -1 if self._format[1].isupper() else 1 << bits - 1
        return self._words((marker % (1 << bits)).to_bytes(2 * self.size))

    def check_fits(self, value: float) -> None:
        if not self.sunspec:
            self.encode(value)

    @property
    def _format(self) -> str:
        return ">" + _FORMATS[self.type or "bool"]

    @property
    def _is_integer(self) -> bool:
        return self._format[1] not in "fd"

    @property
    def _words_format(self) -> str:
        return f"{'>' if self.byte_order == 'big' else '<'}{self.size}H"

    def _bytes(self, words: Sequence[int]) -> bytes:
        return struct.pack(self._words_format, *(words if self.word_order == "big" else words[::-1]))

    def _words(self, data: bytes) -> list[int]:
        return list(struct.unpack(self._words_format, data))[:: 1 if self.word_order == "big" else -1]
