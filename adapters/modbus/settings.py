"""A Modbus device: how it is reached, and how much may be read at once."""

import re
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, WithJsonSchema

from adapters.modbus.points import BIT_TABLES, ModbusPoint
from adapters.settings import Device, Integer, scheme_of

TCP, RTU_OVER_TCP, SERIAL = SCHEMES = ("modbus", "modbus-rtu-tcp", "modbus-rtu")
MAX_REGISTERS = 125
#: The number that many manuals give to address 0 of a table.
MANUAL_FIRST = {"holding": 40001, "input": 30001}
_SERIAL_KEYS = ("baudrate", "parity", "stopbits")


def _span(text: str) -> range:
    ends = re.fullmatch(r"(\d+)(?:\s*-\s*(\d+))?", text)
    if not ends or int(ends[1]) > int(ends[2] or ends[1]):
        raise ValueError(f"'{text}' is not an address or a range like 360-362")
    return range(int(ends[1]), int(ends[2] or ends[1]) + 1)


def _is_span(text: str) -> str:
    _span(text)
    return text


_Span = Annotated[str, AfterValidator(_is_span), WithJsonSchema({"type": ["string", "integer"]})]


class ModbusDevice(Device):
    default_port: ClassVar[int] = 502

    unit_id: Annotated[Integer, Field(ge=0, le=255)] = 1
    baudrate: Annotated[Integer, Field(ge=50)] = 19200
    parity: Literal["none", "even", "odd"] = "none"
    stopbits: Literal[1, 2] = 1
    shared_connection: bool = False
    """One TCP connection for all devices at this address that say so, for a gateway that takes few."""
    max_registers: Annotated[Integer, Field(ge=1, le=MAX_REGISTERS)] = MAX_REGISTERS
    """In one read."""
    max_gap: Annotated[Integer, Field(ge=0)] = 0
    """How many unused addresses a read may span to save a request."""
    never_read: tuple[_Span, ...] = ()
    """Register addresses, like 77 or 360-362, that no read may touch."""
    single_writes: bool = False
    """Write a lone register with FC6 in place of FC16."""
    points: dict[str, ModbusPoint] = Field(default_factory=dict)

    @classmethod
    def check_url(cls, url: str) -> None:
        if scheme_of(url) != SERIAL:
            super().check_url(url)
        elif not re.fullmatch(r"/.+|\w+", url.partition("://")[2]):
            raise ValueError(
                f"needs a serial port, like {SERIAL}:///dev/ttyUSB0 or {SERIAL}://COM3; for a host use {RTU_OVER_TCP}://"
            )

    @property
    def address(self) -> tuple[str, int]:
        return (self.url.partition("://")[2], 0) if self.scheme == SERIAL else super().address

    @property
    def serial_options(self) -> dict[str, Any]:
        return {"baudrate": self.baudrate, "parity": self.parity[0].upper(), "stopbits": self.stopbits}

    def may_read(self, table: str, start: int, end: int) -> bool:
        spans = () if table in BIT_TABLES else map(_span, self.never_read)
        return not any(span.start < end and start < span.stop for span in spans)

    def conflicts(self) -> list[tuple[tuple[str, ...], str]]:
        written = sorted(
            (p.table, p.sunspec.model if p.sunspec else 0, p.address, p.end, name)
            for name, p in self.points.items()
            if p.writable
        )
        found: list[tuple[tuple[str, ...], str]] = [
            (("points", name), f"overlaps '{other}', so writing one would change the other; correct the address")
            for (*place, _, end, other), (*next_place, start, _, name) in pairwise(written)
            if place == next_place and start < end
        ]
        for name, point in self.points.items():
            if point.readable and not point.sunspec and not self.may_read(point.table, point.address, point.end):
                found.append((("points", name), "lies in `never_read`; correct one of the two"))
            elif point.readable and point.size > self.max_registers:
                found.append((("points", name), f"is longer than `max_registers`, {self.max_registers}"))
        if self.scheme != SERIAL:
            unused = [key for key in _SERIAL_KEYS if key in self.model_fields_set]
            found += [((key,), f"applies only to a serial port, {SERIAL}://; remove it") for key in unused]
        if self.scheme != TCP and self.unit_id == 0:
            found.append((("unit_id",), "0 addresses every device on a serial line, and none answers; use 1 or more"))
        return found

    def advice(self) -> list[str]:
        plain = sorted((p.table, p.address, p.end, name) for name, p in self.points.items() if not p.sunspec)
        found = [
            f"{other} and {name} overlap in part; a 32-bit value takes two registers"
            for (table, first, end, other), (next_table, start, _, name) in pairwise(plain)
            if table == next_table and first < start < end
        ]
        for table, address, _, name in plain:
            if 0 <= (wire := address - MANUAL_FIRST.get(table, 65536)) < 9999:
                return [*found, f"if {address} for {name} is the manual's register number, its address is {wire}"]
        return found

    def clash_with(self, other: Device) -> str:
        if isinstance(other, ModbusDevice) and self.serial_options != other.serial_options:
            return "one serial port has one baudrate, parity and number of stopbits"
        return ""
