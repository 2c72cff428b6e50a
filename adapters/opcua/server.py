"""An OPC UA server with a variable for each point, in a folder for each device or at the point's path."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import asyncua
from asyncua import ua
from asyncua.common.callback import CallbackType

from adapters.link import Server
from adapters.opcua.settings import VARIANT_NAMES, OpcUaDevice, OpcUaPoint, split_path
from adapters.opcua.values import node_id, to_sample, to_variant
from adapters.settings import join_url

_OWN_NAMESPACE = "urn:cosim-bridge"


class OpcUaServer(Server):
    devices: Mapping[str, OpcUaDevice]

    async def start(self, host: str, free_port: bool) -> dict[str, Any]:
        self._server = server = asyncua.Server()
        await server.init()
        server.set_server_name("cosim-bridge")
        server.set_endpoint(join_url("opc.tcp", host, 0 if free_port else next(iter(self.devices.values())).address[1]))
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        server.allow_remote_admin(False)
        await self._add_nodes()
        server.subscribe_server_callback(CallbackType.PreWrite, self._widen_ranges)
        server.subscribe_server_callback(CallbackType.PostWrite, self._written)
        await server.start()
        assert server.bserver
        return {
            "url": join_url("opc.tcp", host, server.bserver.port),
            "security": None,
            "user": None,
            "password_env": None,
        }

    async def stop(self) -> None:
        await self._server.stop()

    async def publish(self, device: str, values: Mapping[str, float | None]) -> None:
        now: Any = datetime.now(UTC)
        for name, value in values.items():
            point, node = self.devices[device].points[name], self._nodes[device, name]
            try:
                variant = None if value is None else to_variant(point, value, _kind(point))
            except ValueError:
                variant = None
            if point.index is not None:
                array = self._arrays[node]
                array[point.index] = variant.Value if variant else array[point.index]
                self._blank[node] = self._blank.get(node, set()) - {name} | (set() if variant else {name})
                variant = None if self._blank[node] else ua.Variant(list(array), _kind(point))
            status = ua.StatusCode(ua.StatusCodes.Good if variant else ua.StatusCodes.BadWaitingForInitialData)
            await self._server.write_attribute_value(node, ua.DataValue(variant, status, SourceTimestamp=now))

    async def _add_nodes(self) -> None:
        server = self._server
        names = [p.node_name for device in self.devices.values() for p in device.points.values() if p.node_name]
        for index in range(2, 1 + max((name.index_given for name in names), default=0)):
            await server.register_namespace(f"{_OWN_NAMESPACE}:{index}")
        for uri in dict.fromkeys(name.uri for name in names if name.uri):
            await server.register_namespace(uri)
        own, namespaces = await server.register_namespace(_OWN_NAMESPACE), await server.get_namespace_array()

        self._nodes: dict[tuple[str, str], ua.NodeId] = {}
        self._arrays: dict[ua.NodeId, list[Any]] = {}
        self._blank: dict[ua.NodeId, set[str]] = {}  # an array has one status, so one missing element spoils it
        self._writable: dict[ua.NodeId, list[tuple[str, str]]] = {}
        places: dict[ua.NodeId, tuple[tuple[str, ...], OpcUaPoint]] = {}
        for device_name, device in self.devices.items():
            for name, point in device.points.items():
                path = split_path(point.path or "") or (device_name, name)
                given = point.node_name
                node = node_id(given, namespaces) if given else ua.NodeId.from_string(f"ns={own};s={'/'.join(path)}")
                self._nodes[device_name, name] = node
                places.setdefault(node, (path, point))
                if point.index is not None:
                    array = self._arrays.setdefault(node, [])
                    array += [_zero(point).Value] * (point.index + 1 - len(array))
                if point.writable:
                    self._writable.setdefault(node, []).append((device_name, name))

        folders: dict[tuple[str, ...], Any] = {(): server.nodes.objects}
        for node, (path, point) in places.items():
            for depth in range(1, len(path)):
                if path[:depth] not in folders:
                    folders[path[:depth]] = await folders[path[: depth - 1]].add_folder(own, path[depth - 1])
            if node not in server.iserver.aspace:
                value = ua.Variant(list(self._arrays[node]), _kind(point)) if node in self._arrays else _zero(point)
                variable = await folders[path[:-1]].add_variable(node, ua.QualifiedName(path[-1], own), value)
                await variable.set_writable(node in self._writable)

    def _widen_ranges(self, event: Any, _dispatcher: Any) -> None:
        """asyncua ignores an index range, and would store the part as the whole array."""
        for item in event.request_params.NodesToWrite:
            first = (item.IndexRange or "").partition(":")[0]
            part = item.Value.Value.Value
            if item.NodeId in self._arrays and first.isdigit() and isinstance(part, list):
                array = list(self._arrays[item.NodeId])
                array[int(first) : int(first) + len(part)] = part
                item.Value = ua.DataValue(ua.Variant(array, item.Value.Value.VariantType))

    def _written(self, event: Any, _dispatcher: Any) -> None:
        for item, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
            if event.is_external and status.is_good():
                for device, name in self._writable.get(item.NodeId, ()):
                    point = self.devices[device].points[name]
                    value = to_sample(point, item.Value).value
                    if point.index is not None and value is not None:
                        self._arrays[item.NodeId][point.index] = item.Value.Value.Value[point.index]
                    if _in_range(point.index, item.IndexRange):
                        self.on_write(device, name, value)


def _in_range(index: int | None, index_range: str | None) -> bool:
    ends = [int(end) for end in (index_range or "").split(":") if end.isdigit()]
    return index is None or not ends or ends[0] <= index <= ends[-1]


def _kind(point: OpcUaPoint) -> ua.VariantType:
    return ua.VariantType[VARIANT_NAMES[point.type]]


def _zero(point: OpcUaPoint) -> ua.Variant:
    return to_variant(point, point.offset, _kind(point))
