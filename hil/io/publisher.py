"""The server role: signals for a client to read, and inputs for it to write."""

from collections.abc import Callable, Mapping

from adapters.protocols import protocol_of
from adapters.settings import Device
from hil.child import Parent
from hil.clock import now


class Publisher:
    """An input becomes a reading, or a trip. It sets a machine through the loop and the guard, or not at all."""

    def __init__(
        self, name: str, settings: Device, parent: Parent, on_values: Callable[[Mapping[str, float | None]], None]
    ) -> None:
        self.name, self._settings, self._parent, self._on_values = name, settings, parent, on_values
        self._server = protocol_of(settings).serve({name: settings}, self._written)

    async def start(self) -> None:
        try:
            await self._server.start(self._settings.address[0], free_port=False)
        except OSError as error:
            raise OSError(f"cannot serve {self.name} at {self._settings.url}: {error.strerror or error}") from error
        await self.publish({name: None for name, point in self._settings.points.items() if point.source})

    async def publish(self, values: Mapping[str, float | None]) -> None:
        await self._server.publish(self.name, values)

    def _written(self, _server: str, point: str, value: float | None) -> None:
        self._parent.send("readings", device=self.name, time_s=now(), values={point: value})
        self._on_values({f"{self.name}.{point}": value})
