"""What a protocol provides: a connection to a device, and a server that stands in for devices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

Quality = Literal["good", "stale", "bad"]


class LinkError(Exception):
    """The device did not answer, or the connection broke. It must be opened again."""


class Sample(NamedTuple):
    """A point's value in its own unit, or None and the reason why there is none."""

    value: float | None
    problem: str = ""


class Connection(ABC):
    """One request at a time. Every method ends within a few timeouts of the device."""

    def __init__(self, device: Any) -> None:
        self.device = device

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    async def read(self) -> dict[str, Sample]:
        """All readable points, in as few requests as the protocol allows."""

    @abstractmethod
    async def write(self, point: str, value: float) -> str:
        """The reason if the value was refused, else an empty string."""

    @abstractmethod
    async def close(self) -> None: ...


#: Called with device, point and value after a client has written a point.
OnWrite = Callable[[str, str, float], None]


class Server(ABC):
    """Serves the points of all devices that share one address."""

    def __init__(self, devices: Mapping[str, Any], on_write: OnWrite) -> None:
        self.devices = devices
        self.on_write = on_write

    @abstractmethod
    async def start(self, host: str, port: int) -> int:
        """Listen and return the port, which is a free one if `port` is 0. Raises OSError."""

    @abstractmethod
    async def publish(self, device: str, values: Mapping[str, float]) -> None: ...

    @abstractmethod
    async def stop(self) -> None: ...
