"""The protocols by URL scheme: ours, and those that other packages add."""

from functools import cache
from importlib import metadata
from typing import Any

from adapters.link import Protocol
from adapters.modbus.settings import SCHEMES, ModbusDevice
from adapters.opcua.settings import OpcUaDevice
from adapters.settings import Device, scheme_of
from adapters.udp.settings import UdpDevice

ENTRY_POINTS = "cosim_bridge.protocols"

_MODBUS = Protocol(ModbusDevice, "adapters.modbus.client:ModbusConnection", "adapters.modbus.server:ModbusServer")
_BUILT_IN = {
    **dict.fromkeys(SCHEMES, _MODBUS),
    "opc.tcp": Protocol(OpcUaDevice, "adapters.opcua.client:OpcUaConnection", "adapters.opcua.server:OpcUaServer"),
    "udp": Protocol(UdpDevice, "adapters.udp.client:UdpConnection", "adapters.udp.server:UdpServer"),
}


@cache
def _plugins() -> tuple[dict[str, Protocol], dict[str, str]]:
    """Those that load, and why the others do not. One broken package must not stop every scenario."""
    loaded, broken = {}, {}
    for entry in metadata.entry_points(group=ENTRY_POINTS):
        try:
            protocol = entry.load()
            if not isinstance(protocol, Protocol):
                raise TypeError("it is not a cosim.protocols.Protocol")
            loaded[entry.name.lower()] = protocol
        except Exception as error:
            broken[entry.name.lower()] = f"its plugin {entry.value} does not load ({type(error).__name__}: {error})"
    return loaded, broken


def protocols() -> dict[str, Protocol]:
    return _BUILT_IN | {scheme: each for scheme, each in _plugins()[0].items() if scheme not in _BUILT_IN}


def plugin_failure(scheme: str) -> str | None:
    return _plugins()[1].get(scheme)


def protocol_of(device: Device) -> Protocol:
    return protocols()[device.scheme]


def parse_device(settings: dict[str, Any]) -> Device:
    return protocols()[scheme_of(settings["url"])].settings.model_validate(settings)
