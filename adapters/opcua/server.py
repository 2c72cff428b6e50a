"""An OPC UA server with one variable for each point, and a folder for each device."""

import contextlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import asyncua
from asyncua import ua
from asyncua.common.callback import CallbackType

from adapters.link import Server
from adapters.opcua.settings import VARIANT_NAMES, OpcUaDevice, OpcUaPoint
from adapters.opcua.values import node_id, to_sample, to_variant

_OWN_NAMESPACE = "urn:cosim-bridge:emulator"


class OpcUaServer(Server):
    devices: Mapping[str, OpcUaDevice]

    async def start(self, host: str, port: int) -> int:
        self._server = server = asyncua.Server()
        await server.init()
        server.set_server_name("cosim-bridge emulator")
        server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.allow_remote_admin(False)
        await self._add_nodes()
        server.subscribe_server_callback(CallbackType.PostWrite, self._written)
        await server.start()
        assert server.bserver
        return server.bserver.port

    async def stop(self) -> None:
        await self._server.stop()

    async def publish(self, device: str, values: Mapping[str, float]) -> None:
        now = datetime.now(UTC)
        for name, value in values.items():
            point = self.devices[device].points[name]
            with contextlib.suppress(ValueError):
                data = ua.DataValue(to_variant(point, value, _kind(point)), SourceTimestamp=now)  # type: ignore[arg-type]
                await self._server.write_attribute_value(self._nodes[device, name], data)

    async def _add_nodes(self) -> None:
        server = self._server
        names = [point.node_name for device in self.devices.values() for point in device.points.values()]
        for index in range(2, 1 + max((name.index_given for name in names), default=0)):
            await server.register_namespace(f"{_OWN_NAMESPACE}:{index}")
        for uri in dict.fromkeys(name.uri for name in names if name.uri):
            await server.register_namespace(uri)
        own = await server.register_namespace(_OWN_NAMESPACE)
        namespaces = await server.get_namespace_array()

        self._nodes: dict[tuple[str, str], ua.NodeId] = {}
        self._writable: dict[ua.NodeId, tuple[str, str]] = {}
        for device_name, device in self.devices.items():
            folder = await server.nodes.objects.add_folder(own, device_name)
            for name, point in device.points.items():
                node = self._nodes[device_name, name] = node_id(point, namespaces)
                if node not in server.iserver.aspace:
                    zero = to_variant(point, point.offset, _kind(point))
                    await folder.add_variable(node, ua.QualifiedName(name, own), zero)
                if point.writable:
                    await server.get_node(node).set_writable()
                    self._writable[node] = device_name, name

    def _written(self, event: Any, _dispatcher: Any) -> None:
        for item, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
            if event.is_external and status.is_good() and item.NodeId in self._writable:
                device, name = self._writable[item.NodeId]
                value = to_sample(self.devices[device].points[name], item.Value).value
                if value is not None:
                    self.on_write(device, name, value)


def _kind(point: OpcUaPoint) -> ua.VariantType:
    return ua.VariantType[VARIANT_NAMES[point.type]]
