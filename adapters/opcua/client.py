"""A connection to one OPC UA server."""

import asyncio
import contextlib
from collections.abc import Iterator

from asyncua import Client, ua
from asyncua.common.ua_utils import data_type_to_variant_type

from adapters.link import Connection, LinkError, Sample
from adapters.opcua.settings import OpcUaDevice
from adapters.opcua.values import node_id, to_sample, to_variant

#: Opening a session takes several round trips and, on a PLC, far longer than a read.
_MIN_CONNECT_TIMEOUT_S = 4.0
#: asyncua's own health check would drop a link that is merely slower than its interval.
_HEALTH_CHECK_S = 30.0
_MAX_NODES_PER_READ = "i=11705"


class OpcUaConnection(Connection):
    device: OpcUaDevice

    async def open(self) -> None:
        host, port = self.device.address
        timeout_s = max(self.device.timeout, _MIN_CONNECT_TIMEOUT_S)
        path = self.device.url.partition("://")[2].partition("/")
        netloc = f"[{host}]" if ":" in host else host
        url = f"opc.tcp://{netloc}:{port}{path[1]}{path[2]}"
        self._client = Client(url, timeout=timeout_s, watchdog_intervall=_HEALTH_CHECK_S)
        self._client.session_timeout = 60_000  # a PLC has few sessions; let an abandoned one expire soon
        with _link_errors(timeout_s):
            await self._client.connect()
            self._resolve(await self._client.get_namespace_array())
            limit = ua.NodeId.from_string(_MAX_NODES_PER_READ)
            (most,) = await self._client.uaclient.read_attributes([limit], ua.AttributeIds.Value)
            self._batch = (most.Value and most.Value.Value) or len(self._nodes) + 1
            await self._find_types()

    def _resolve(self, namespaces: list[str]) -> None:
        """On every connection, because a restart can renumber the namespaces."""
        self._nodes: dict[str, ua.NodeId] = {}
        self._unknown: dict[str, str] = {}
        for name, point in self.device.points.items():
            try:
                self._nodes[name] = node_id(point, namespaces)
            except (ValueError, ua.UaError) as error:
                self._unknown[name] = str(error)
        self._read_names = [name for name in self._nodes if self.device.points[name].readable]

    async def _find_types(self) -> None:
        """A server refuses a write in any type but the node's own."""
        self._types: dict[str, ua.VariantType] = {}
        for name, node in self._nodes.items():
            if self.device.points[name].writable:
                try:
                    data_type = await self._client.get_node(node).read_data_type()
                    kind = await data_type_to_variant_type(self._client.get_node(data_type))
                except ua.UaStatusCodeError as error:
                    self._unknown[name] = f"status {ua.StatusCode(error.code).name}"
                else:  # an abstract type takes any number
                    self._types[name] = ua.VariantType.Double if kind is ua.VariantType.Variant else kind

    async def close(self) -> None:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(self._client.disconnect(), min(self.device.timeout, 0.5))
        self._client.disconnect_socket()

    async def read(self) -> dict[str, Sample]:
        points = self.device.points
        samples = {name: Sample(None, why) for name, why in self._unknown.items() if points[name].readable}
        for first in range(0, len(self._read_names), self._batch):
            names = self._read_names[first : first + self._batch]
            with _link_errors(self.device.timeout):
                async with asyncio.timeout(self.device.timeout):
                    nodes = [self._nodes[name] for name in names]
                    values = await self._client.uaclient.read_attributes(nodes, ua.AttributeIds.Value)
                samples |= {name: to_sample(points[name], v) for name, v in zip(names, values, strict=True)}
        return samples

    async def write(self, point: str, value: float) -> str:
        if point in self._unknown:
            return self._unknown[point]
        try:
            variant = to_variant(self.device.points[point], value, self._types[point])
        except ValueError as error:
            return str(error)
        data = ua.DataValue(variant, StatusCode=None)  # many PLCs refuse a status or a timestamp
        with _link_errors(self.device.timeout):
            async with asyncio.timeout(self.device.timeout):
                (status,) = await self._client.uaclient.write_attributes(
                    [self._nodes[point]], [data], ua.AttributeIds.Value
                )
        return "" if status.is_good() else f"status {status.name}"


@contextlib.contextmanager
def _link_errors(timeout_s: float) -> Iterator[None]:
    try:
        yield
    except TimeoutError as error:
        raise LinkError(f"no answer within {timeout_s:g} s") from error
    except ConnectionRefusedError as error:
        raise LinkError("nothing accepts a connection at this address") from error
    except Exception as error:  # asyncua also reports a broken link as a bare Exception
        raise LinkError(str(error) or type(error).__name__) from error
