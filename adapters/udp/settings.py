"""A real-time simulator that exchanges packets of values over UDP."""

import ipaddress
from collections import Counter
from typing import Annotated, Any, ClassVar, Literal
from urllib.parse import urlsplit

from pydantic import Field, WithJsonSchema, field_validator

from adapters.settings import Device, Integer, Point

#: The most values that fit one packet: of OPAL-RT's unmodified example, of GTNET-SKT, and of UDP.
_MOST_VALUES = {"asyncip": 64, "gtnet": 300, "villas": 8000, "raw": 8000}
_KEYS_OF_FORMAT = {"dev_id": "asyncip", "bits": "raw", "byte_order": "raw", "header": "raw"}


class UdpPoint(Point):
    index: Annotated[Integer, Field(ge=0)]
    """Its position in the packet, from 0. The packets that we read and that we write count separately."""
    type: Literal["float", "int", "uint"] = "float"
    access: Literal["read", "write"] = "read"

    @property
    def whole_numbers(self) -> bool:
        return self.type != "float"


def _split_listen(listen: str) -> tuple[str | None, int]:
    try:
        parts = urlsplit(f"//{listen}" if ":" in listen else f"//:{listen}")
        if parts.port:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f"'{listen}' is not a port, nor an address and a port like 192.168.1.5:12001")


class UdpDevice(Device):
    counter_names: ClassVar = (
        "packets_received",
        "packets_lost",
        "packets_repeated",
        "packets_reordered",
        "packets_rejected",
    )

    format: Literal["asyncip", "gtnet", "villas", "raw"]
    listen: Annotated[str, WithJsonSchema({"type": ["string", "integer"]})]
    """Where the simulator sends to: a port on loopback, or this PC's address and a port. `url` is where we send."""
    dev_id: Annotated[Integer, Field(ge=0, le=32767)] = 1
    """For `asyncip`: the id of the model's send and receive blocks."""
    bits: Literal[32, 64] | None = None
    """For `raw`: the size of each value."""
    byte_order: Literal["little", "big"] | None = None
    """For `raw`."""
    header: bool = False
    """For `raw`: VILLAS' `fake` header of sequence, seconds and nanoseconds comes first."""
    counter_index: Annotated[Integer, Field(ge=0)] | None = None
    """Where a format has no sequence number: the position of a value that the model counts up with each packet."""
    points: dict[str, UdpPoint] = Field(default_factory=dict)

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str) -> str:
        _split_listen(listen)
        return listen

    @property
    def listen_address(self) -> tuple[str, int]:
        host, port = _split_listen(self.listen)
        return host or "127.0.0.1", port

    @property
    def endpoint(self) -> tuple[Any, ...]:
        return self.scheme, self.listen_address[1]

    def side(self, written: bool) -> dict[str, UdpPoint]:
        return {name: point for name, point in self.points.items() if point.writable == written}

    def conflicts(self) -> list[tuple[tuple[str, ...], str]]:
        found: list[tuple[tuple[str, ...], str]] = []
        for key, owner in _KEYS_OF_FORMAT.items():
            if key in self.model_fields_set and self.format != owner:
                found.append(((key,), f"applies only to the format {owner}; remove it"))
            elif self.format == owner and getattr(self, key) is None:
                found.append(((key,), f"the format {owner} requires this key; take it from the model's settings"))
        if _split_listen(self.listen)[0] is None and not _is_loopback(self.address[0]):
            example = f"0.0.0.0:{self.listen}"
            found.append(
                (("listen",), f"a bare port is on loopback; add this PC's address, or write {example} for all")
            )
        sent = self.side(written=True)
        uses = Counter(point.index for point in sent.values())
        for name, point in self.points.items():
            if point.index >= _MOST_VALUES[self.format]:
                found.append(
                    (("points", name), f"a {self.format} packet has at most {_MOST_VALUES[self.format]} values")
                )
            elif point.type != "float" and self.format == "asyncip":
                found.append((("points", name, "type"), "asyncip has only floats; remove it"))
            elif name in sent and (uses[point.index] > 1 or point.index >= len(sent)):
                found.append(
                    (("points", name), f"written points must have the indices 0 to {len(sent) - 1}, each once")
                )
            elif name in sent and point.source and point.safe is None:
                found.append((("points", name), "needs `safe`: every packet carries it, also before the first result"))
        return found

    def clash_with(self, other: Device) -> str:
        return "each simulator needs a `listen` port of its own"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
