"""Values that an OPC UA server sends when they change."""

import time
from collections.abc import Sequence
from typing import Any

from asyncua import ua

from adapters.link import LinkError
from adapters.opcua.session import Session
from adapters.opcua.settings import OpcUaDevice


class Watch:
    """An unchanged value is as fresh as the server's last message, of which keep-alives ensure enough."""

    def __init__(self, device: OpcUaDevice) -> None:
        self._device = device
        self.values: dict[ua.NodeId, ua.DataValue] = {}
        self._ended = ""

    async def start(self, session: Session, nodes: Sequence[ua.NodeId]) -> None:
        self._started_s = time.monotonic()
        self.values = dict(zip(nodes, await session.read(nodes), strict=True))
        interval_ms = 1e3 * (self._device.subscribe or 0.0)
        self._subscription: Any = await session.client.create_subscription(interval_ms, self)
        revised_ms = (await self._set_keep_alive(interval_ms)).RevisedPublishingInterval
        if revised_ms > 1e3 * self._device.stale_after:
            raise LinkError(f"the server publishes only every {revised_ms:g} ms; raise `stale_after`, or poll")
        await self._set_keep_alive(revised_ms)
        for first in range(0, len(nodes), session.items_per_call):
            batch = nodes[first : first + session.items_per_call]
            results = await self._subscription.subscribe_data_change(
                [session.client.get_node(node) for node in batch], sampling_interval=interval_ms
            )
            for node, result in zip(batch, results, strict=True):
                if isinstance(result, ua.StatusCode):
                    self.values[node] = ua.DataValue(StatusCode=result)

    def age_s(self) -> float:
        return time.monotonic() - max(self._subscription.last_publish_at or 0.0, self._started_s)

    def require_alive(self) -> None:
        if self._ended:
            raise LinkError(f"the subscription has ended ({self._ended})")
        if self.age_s() > self._device.stale_after:
            raise LinkError(f"the subscription has been silent for {self._device.stale_after:g} s")

    def datachange_notification(self, node: Any, _value: Any, data: Any) -> None:
        self.values[node.nodeid] = data.monitored_item.Value

    def status_change_notification(self, change: Any) -> None:
        self._ended = change.Status.name

    async def _set_keep_alive(self, interval_ms: float) -> Any:
        """asyncua's own choice would let a server stay silent for most of a minute."""
        parameters = ua.ModifySubscriptionParameters()
        parameters.SubscriptionId = self._subscription.subscription_id
        parameters.RequestedPublishingInterval = interval_ms
        parameters.RequestedMaxKeepAliveCount = max(int(250 * self._device.stale_after / max(interval_ms, 1)), 1)
        parameters.RequestedLifetimeCount = max(10_000, 3 * parameters.RequestedMaxKeepAliveCount)
        return await self._subscription.update(parameters)
