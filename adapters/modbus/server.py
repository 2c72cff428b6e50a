"""A Modbus TCP server that holds exactly the addresses of the given points."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer

from adapters.link import OnWrite, Server
from adapters.modbus.settings import BIT_TABLES, ModbusDevice, ModbusPoint, Table

_TABLE_OF_FUNCTION: dict[int, Table] = {
    1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input",
    3: "holding", 6: "holding", 16: "holding", 22: "holding", 23: "holding",
}  # fmt: skip

_Cell = tuple[int, Table, int]  # unit id, table, address


class ModbusServer(Server):
    """Also the data store that pymodbus asks, hence the three methods with its names."""

    devices: Mapping[str, ModbusDevice]

    def __init__(self, devices: Mapping[str, ModbusDevice], on_write: OnWrite) -> None:
        super().__init__(devices, on_write)
        self._words: dict[_Cell, int] = {}
        self._writable: dict[_Cell, tuple[str, str]] = {}
        for device_name, device in devices.items():
            for name, point in device.points.items():
                for cell in _cells(device, point):
                    self._words[cell] = 0
                    if point.writable:
                        self._writable[cell] = device_name, name

    async def start(self, host: str, port: int) -> int:
        self._server = cast(Any, ModbusTcpServer([], address=(host, port)))
        self._server.context = self
        if not await self._server.listen():
            raise OSError("the address is in use or not allowed")
        return int(self._server.transport.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        await self._server.shutdown()

    async def publish(self, device: str, values: Mapping[str, float]) -> None:
        settings = self.devices[device]
        for name, value in values.items():
            point = settings.points[name]
            with contextlib.suppress(ValueError):  # `check` has refused a band that does not fit
                self._words.update(zip(_cells(settings, point), point.encode(value), strict=True))

    def device_ids(self) -> list[int]:
        return [device.unit_id for device in self.devices.values()]

    async def async_getValues(self, unit_id: int, function: int, address: int, count: int = 1) -> Any:
        table = _TABLE_OF_FUNCTION[function]
        if unit_id not in self.device_ids():
            return ExcCodes.GATEWAY_NO_RESPONSE
        try:
            words = [self._words[unit_id, table, each] for each in range(address, address + count)]
        except KeyError:
            return ExcCodes.ILLEGAL_ADDRESS
        return [bool(word) for word in words] if table in BIT_TABLES else words

    async def async_setValues(self, unit_id: int, function: int, address: int, values: Sequence[int]) -> Any:
        if unit_id not in self.device_ids():
            return ExcCodes.GATEWAY_NO_RESPONSE
        cells = [(unit_id, _TABLE_OF_FUNCTION[function], address + offset) for offset in range(len(values))]
        if not all(cell in self._writable for cell in cells):
            return ExcCodes.ILLEGAL_ADDRESS
        self._words.update(zip(cells, map(int, values), strict=True))
        for device_name, name in dict.fromkeys(self._writable[cell] for cell in cells):
            device = self.devices[device_name]
            point = device.points[name]
            value = point.decode([self._words[cell] for cell in _cells(device, point)]).value
            if value is not None:
                self.on_write(device_name, name, value)
        return None


def _cells(device: ModbusDevice, point: ModbusPoint) -> list[_Cell]:
    return [(device.unit_id, point.table, address) for address in range(point.address, point.end)]
