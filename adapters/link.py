"""What a protocol provides: its settings, a connection to a device, and a server that stands in for devices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple

from adapters.settings import Device

Quality = Literal["good", "stale", "bad"]


class LinkError(Exception):
    """The device did not answer, or the connection broke. It must be opened again."""


class Sample(NamedTuple):
    """A point's value in its own unit, or None and the reason why there is none."""

    value: float | None
    problem: str = ""


class Connection(ABC):
    """One request at a time. Every method ends within a few timeouts of the device, and may raise LinkError.

    `close` follows every failure, also one in `open`.
    """

    #: The longest pause between attempts to reach a lost device.
    longest_retry_s = 1.0

    def __init__(self, device: Any) -> None:
        self.device = device

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    async def read(self, points: Collection[str]) -> dict[str, Sample]:
        """In as few requests as the protocol allows."""

    @abstractmethod
    async def write(self, point: str, value: float) -> str:
        """The reason if the value was refused, else an empty string."""

    @abstractmethod
    async def close(self) -> None: ...

    async def flush(self) -> None:  # noqa: B027
        """Follows each round of writes, for a protocol that sends them together."""

    def write_obstacle(self, point: str) -> str:
        """Why a write to this point is bound to fail, as far as the open connection knows without trying."""
        return ""

    def age_s(self) -> float:
        """How old the samples of the last read already were, where the device sends them unasked."""
        return 0.0

    def counters(self) -> Mapping[str, float | None]:
        """By the names in the device's `counter_names`."""
        return {}


#: Called with device, point and value after a client has written a point. None is a write that is not a number.
OnWrite = Callable[[str, str, float | None], None]


class Impairment(NamedTuple):
    """An injected fault of the link to a server."""

    delay_s: float = 0.0
    silent: bool = False
    down: bool = False


class Server(ABC):
    """Serves the points of all devices that share one endpoint."""

    def __init__(self, devices: Mapping[str, Any], on_write: OnWrite) -> None:
        self.devices = devices
        self.on_write = on_write
        #: Only a server of datagrams heeds this. The emulator puts a relay before one of TCP.
        self.impairment: Callable[[], Impairment] = Impairment

    @abstractmethod
    async def start(self, host: str, free_port: bool) -> dict[str, Any]:
        """Listen at the devices' port or a free one. Raises OSError.

        Returns the keys that a device must change to reach this server: `url` at least.
        """

    @abstractmethod
    async def publish(self, device: str, values: Mapping[str, float | None]) -> None:
        """None, or a value that does not fit, is served as the protocol's "no value"."""

    @abstractmethod
    async def stop(self) -> None: ...


@dataclass(frozen=True)
class Protocol:
    """The classes are named as `module:Class`, so that their libraries load only when a socket is needed."""

    settings: type[Device]
    connection: str
    server: str | None = None

    def connect(self, device: Device) -> Connection:
        return resolve_name(self.connection)(device)

    def serve(self, devices: Mapping[str, Device], on_write: OnWrite) -> Server:
        if self.server is None:
            raise OSError("this protocol has no server")
        return resolve_name(self.server)(devices, on_write)
