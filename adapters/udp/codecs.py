"""Values to packets and back."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from adapters.link import Sample
from adapters.udp.settings import UdpDevice, UdpPoint

_ASYNCIP = struct.Struct("<hIh")  # device id, message counter, payload length in bytes
_VILLAS = struct.Struct(">BBHIII")  # version and type, source, number of values, sequence, seconds, nanoseconds
_VILLAS_DATA = 0x20
_CODES = {32: {"float": "f", "int": "i", "uint": "I"}, 64: {"float": "d", "int": "q", "uint": "Q"}}


class Packet(NamedTuple):
    sequence: int | None
    values: Sequence[float]


class Codec:
    """For one direction, whose `points` say which values are integers."""

    def __init__(self, device: UdpDevice, points: Mapping[str, UdpPoint]) -> None:
        self._device, self.points = device, points
        big = device.format in ("gtnet", "villas") or device.byte_order == "big"
        bits = 64 if device.format == "asyncip" else device.bits or 32
        self._order, self._codes, self._size = ">" if big else "<", _CODES[bits], bits // 8
        self._types = {point.index: point.type for point in points.values()}
        self._fake = struct.Struct(self._order + self._codes["uint"] * (3 if device.header else 0))
        self._layouts: dict[int, struct.Struct] = {}

    def to_raw(self, name: str, value: float) -> float:
        """Raises ValueError for a value that does not fit."""
        point = self.points[name]
        raw = point.to_raw(value)
        try:
            if not math.isfinite(raw):
                raise OverflowError
            raw = round(raw) if point.whole_numbers else raw
            struct.pack(self._order + self._codes[point.type], raw)
        except (struct.error, OverflowError):
            raise ValueError(f"{value:g} (raw {raw:g}) does not fit a {8 * self._size}-bit {point.type}") from None
        return raw

    def sample(self, name: str, packet: Packet) -> Sample:
        point = self.points[name]
        if point.index >= len(packet.values):
            return Sample(None, f"the packet has only {len(packet.values)} values, counted from 0")
        raw = packet.values[point.index]
        return Sample(point.from_raw(raw)) if math.isfinite(raw) else Sample(None, f"the device sent {raw}")

    def encode(self, values: Sequence[float], sequence: int, time_ns: int) -> bytes:
        payload, sequence = self._layout(len(values)).pack(*values), sequence % 2**32
        if self._device.format == "asyncip":
            return _ASYNCIP.pack(self._device.dev_id, sequence, len(payload)) + payload
        if self._device.format == "villas":
            return _VILLAS.pack(_VILLAS_DATA, 0, len(values), sequence, *divmod(time_ns, 10**9)) + payload
        return (self._fake.pack(sequence, *divmod(time_ns, 10**9)) if self._device.header else b"") + payload

    def decode(self, data: bytes) -> list[Packet]:
        """Raises ValueError for a datagram that is not of this format. Only VILLAS puts several packets in one."""
        try:
            if self._device.format == "villas":
                return self._decode_villas(data)
            if self._device.format == "asyncip":
                dev_id, sequence, length = _ASYNCIP.unpack_from(data)
                if length != len(data) - _ASYNCIP.size:
                    raise ValueError(f"its header announces {length} bytes, and it has {len(data) - _ASYNCIP.size}")
                if dev_id != self._device.dev_id:
                    raise ValueError(f"it is for dev_id {dev_id}")
                return [Packet(sequence, self._values(data[_ASYNCIP.size :]))]
            header, values = self._fake.unpack_from(data), self._values(data[self._fake.size :])
        except struct.error:
            raise ValueError(f"its {len(data)} bytes are no {self._device.format} packet") from None
        return [Packet(header[0] if header else self._counter(values), values)]

    def _decode_villas(self, data: bytes) -> list[Packet]:
        packets, start = list[Packet](), 0
        while start < len(data) or not packets:
            kind, _, count, sequence, _, _ = _VILLAS.unpack_from(data, start)
            if kind != _VILLAS_DATA:
                raise ValueError(f"it starts with 0x{kind:02X}, and VILLAS data with 0x{_VILLAS_DATA:02X}")
            packets.append(Packet(sequence, self._layout(count).unpack_from(data, start + _VILLAS.size)))
            start += _VILLAS.size + 4 * count
        return packets

    def _counter(self, values: Sequence[float]) -> int | None:
        index = self._device.counter_index
        if index is None:
            return None
        if index >= len(values) or not math.isfinite(values[index]):
            raise ValueError(f"it has no counter at index {index}")
        return round(values[index])

    def _values(self, payload: bytes) -> Sequence[float]:
        return self._layout(max(len(payload) // self._size, 1)).unpack(payload)

    def _layout(self, count: int) -> struct.Struct:
        if count not in self._layouts:
            codes = "".join(self._codes[self._types.get(index, "float")] for index in range(count))
            self._layouts = {count: struct.Struct(self._order + codes)}
        return self._layouts[count]
