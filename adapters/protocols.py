"""The protocols by URL scheme. A protocol's library is imported only when a socket is needed."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from adapters.link import Connection, Server
from adapters.modbus.settings import ModbusDevice
from adapters.opcua.settings import OpcUaDevice
from adapters.settings import Device


@dataclass(frozen=True)
class Protocol:
    settings: type[Device]
    connection: str  #: `module:Class`
    server: str

    def connection_class(self) -> type[Connection]:
        return resolve_name(self.connection)

    def server_class(self) -> type[Server]:
        return resolve_name(self.server)


PROTOCOLS = {
    "modbus": Protocol(ModbusDevice, "adapters.modbus.client:ModbusConnection", "adapters.modbus.server:ModbusServer"),
    "opc.tcp": Protocol(OpcUaDevice, "adapters.opcua.client:OpcUaConnection", "adapters.opcua.server:OpcUaServer"),
}


def scheme_of(url: Any) -> str:
    return str(url).partition("://")[0].lower()


def protocol_of(device: Device) -> Protocol:
    return PROTOCOLS[scheme_of(device.url)]


def parse_device(settings: dict[str, Any]) -> Device:
    return PROTOCOLS[scheme_of(settings["url"])].settings.model_validate(settings)
