"""A connection to one OPC UA server."""

import asyncio
from collections.abc import Collection

from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type

from adapters.link import Connection, Sample
from adapters.opcua.session import Session, link_errors
from adapters.opcua.settings import SERVER_STATE, OpcUaDevice
from adapters.opcua.subscription import Watch
from adapters.opcua.values import elements, to_sample, to_variant

_CURRENT_WRITE = 0b10


class OpcUaConnection(Connection):
    device: OpcUaDevice

    async def open(self) -> None:
        """Everything is looked up anew, because a restart can renumber namespaces and nodes."""
        self._session = session = Session(self.device)
        self._watch: Watch | None = None
        self._nodes: dict[str, ua.NodeId] = {}
        self._unknown: dict[str, str] = {}
        self._types: dict[str, ua.VariantType] = {}
        self._locked: set[str] = set()
        self._takes_ranges: dict[str, bool] = {}
        with link_errors(session.connect_timeout_s):
            await session.open()
            for name, point in self.device.points.items():
                try:
                    node = await session.find(point)
                    if point.writable:
                        await self._learn_how_to_write(name, node, point.index)
                    self._nodes[name] = node
                except (ValueError, ua.UaStringParsingError) as error:
                    self._unknown[name] = str(error)
                except ua.UaStatusCodeError as error:
                    self._unknown[name] = f"status {ua.StatusCode(error.code).name}"
            if self.device.subscribe:
                self._watch = Watch(self.device)
                watched = {node for name, node in self._nodes.items() if self.device.points[name].readable}
                await self._watch.start(session, list(watched))

    async def close(self) -> None:
        await self._session.close()

    async def read(self, points: Collection[str]) -> dict[str, Sample]:
        values = dict(self._watch.values) if self._watch else {}
        asked = list({self._nodes[name] for name in points if name in self._nodes} - values.keys())
        if self._watch:
            self._watch.require_alive()
        elif not asked:  # still show that the server is there
            asked = [ua.NodeId.from_string(SERVER_STATE)]
        with link_errors(self.device.timeout):
            values |= zip(asked, await self._session.read(asked, timeout_s=self.device.timeout), strict=True)
        return {
            name: to_sample(self.device.points[name], values[self._nodes[name]])
            if name in self._nodes
            else Sample(None, self._unknown[name])
            for name in points
        }

    def write_obstacle(self, point: str) -> str:
        return self._unknown.get(point) or "the node is read-only for this user" * (point in self._locked)

    def age_s(self) -> float:
        return self._watch.age_s() if self._watch else 0.0

    async def write(self, point: str, value: float) -> str:
        if point in self._unknown:
            return self._unknown[point]
        settings, node = self.device.points[point], self._nodes[point]
        item = ua.WriteValue(node, ua.AttributeIds.Value)
        try:
            variant = to_variant(settings, value, self._types[point])
            if settings.index is not None:
                array = [variant.Value]
                if self._takes_ranges[point]:
                    item.IndexRange = str(settings.index)
                else:
                    with link_errors(self.device.timeout):
                        (held,) = await self._session.read([node], timeout_s=self.device.timeout)
                    array = elements(held, settings.index)
                    array[settings.index] = variant.Value
                variant = ua.Variant(array, variant.VariantType)
        except ValueError as error:
            return str(error)
        item.Value = ua.DataValue(variant, StatusCode=None)  # many PLCs refuse a status or a timestamp
        with link_errors(self.device.timeout):
            async with asyncio.timeout(self.device.timeout):
                (status,) = await self._session.client.uaclient.write(ua.WriteParameters([item]))
        return "" if status.is_good() else f"status {status.name}"

    async def _learn_how_to_write(self, name: str, node: ua.NodeId, index: int | None) -> None:
        """A server refuses any type but the node's own. One that ignores index ranges would cut the array to one."""
        client = self._session.client
        kind = await data_type_to_variant_type(client.get_node(await client.get_node(node).read_data_type()))
        self._types[name] = ua.VariantType.Double if kind is ua.VariantType.Variant else kind  # abstract: any number
        (level,) = await self._session.read([node], ua.AttributeIds.UserAccessLevel)
        if level.Value and isinstance(level.Value.Value, int) and not level.Value.Value & _CURRENT_WRITE:
            self._locked.add(name)
        (whole,) = await self._session.read([node])
        if index is None:
            if whole.Value and isinstance(whole.Value.Value, list):
                raise ValueError("the node is an array; add an `index`")
            return
        size = len(elements(whole, index))
        ranged = ua.ReadValueId(node, ua.AttributeIds.Value, str(index))
        (part,) = await client.uaclient.read(ua.ReadParameters(NodesToRead=[ranged]))
        self._takes_ranges[name] = size > 1 and bool(part.Value) and len(part.Value.Value or ()) == 1
