"""A Modbus server that holds the addresses of the given points, and the gaps that their device lets a read span."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer

from adapters.link import OnWrite, Server
from adapters.modbus import sunspec
from adapters.modbus.points import BIT_TABLES, ModbusPoint, Table
from adapters.modbus.settings import RTU_OVER_TCP, SERIAL, TCP, ModbusDevice
from adapters.settings import join_url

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
        self._points: dict[tuple[str, str], tuple[ModbusPoint, list[_Cell]]] = {}
        self._writable: dict[_Cell, tuple[str, str]] = {}
        self._by_unit_id = {device.unit_id: device for device in devices.values()}
        for device_name, device in devices.items():
            chain, points = sunspec.lay_out(device.points)
            self._words |= {(device.unit_id, "holding", address): word for address, word in chain.items()}
            for name, point in points.items():
                cells = [(device.unit_id, point.table, address) for address in range(point.address, point.end)]
                self._points[device_name, name] = point, cells
                self._words |= dict.fromkeys(cells, 0)
                self._writable |= dict.fromkeys(cells if point.writable else (), (device_name, name))

    async def start(self, host: str, free_port: bool) -> dict[str, Any]:
        """A free "port" for a serial device is RTU over TCP, which every platform has."""
        device = next(iter(self.devices.values()))
        on_serial_port, is_rtu = device.scheme == SERIAL and not free_port, device.scheme != TCP
        options: dict[str, Any] = {
            "framer": FramerType.RTU if is_rtu else FramerType.SOCKET,
            "ignore_missing_devices": is_rtu,
        }
        if on_serial_port:
            self._server = cast(Any, ModbusSerialServer([], port=device.address[0], **device.serial_options, **options))
        else:
            self._server = ModbusTcpServer([], address=(host, 0 if free_port else device.address[1]), **options)
        self._server.context = self
        if not await self._server.listen():
            raise OSError("it is in use, absent or not allowed")
        if on_serial_port:
            return {"url": device.url}
        return {
            "url": join_url(RTU_OVER_TCP if is_rtu else TCP, host, self._server.transport.sockets[0].getsockname()[1])
        }

    async def stop(self) -> None:
        await self._server.shutdown()

    async def publish(self, device: str, values: Mapping[str, float | None]) -> None:
        for name, value in values.items():
            point, cells = self._points[device, name]
            try:
                words = (
                    point.no_value() if value is None else point.encode(value, [self._words[cell] for cell in cells])
                )
            except ValueError:
                words = point.no_value()
            self._words.update(zip(cells, words or (), strict=False))

    def device_ids(self) -> list[int]:
        return list(self._by_unit_id)

    async def async_getValues(self, unit_id: int, function: int, address: int, count: int = 1) -> Any:
        device, table = self._device(unit_id), _TABLE_OF_FUNCTION[function]
        cells = [(unit_id, table, each) for each in range(address, address + count)]
        unmapped = "".join(".x"[cell not in self._words] for cell in cells)
        spans_gaps = (
            device.may_read(table, address, address + count) and "x" * min(device.max_gap + 1, count) not in unmapped
        )
        if "x" in unmapped and not spans_gaps:
            return ExcCodes.ILLEGAL_ADDRESS
        words = [self._words.get(cell, 0) for cell in cells]
        return [bool(word) for word in words] if table in BIT_TABLES else words

    async def async_setValues(self, unit_id: int, function: int, address: int, values: Sequence[int]) -> Any:
        self._device(unit_id)
        written = {(unit_id, _TABLE_OF_FUNCTION[function], address + at): int(word) for at, word in enumerate(values)}
        refs = dict.fromkeys(self._writable.get(cell) for cell in written)
        # Half of a 32-bit value is another value, so a point is written whole or not at all.
        if not all(ref and set(self._points[ref][1]) <= set(written) for ref in refs):
            return ExcCodes.ILLEGAL_ADDRESS
        self._words |= written
        for ref in filter(None, refs):
            point, cells = self._points[ref]
            self.on_write(*ref, point.decode([written[cell] for cell in cells]).value)
        return None

    def _device(self, unit_id: int) -> ModbusDevice:
        if unit_id not in self._by_unit_id:
            raise NoSuchIdException(str(unit_id))
        return self._by_unit_id[unit_id]
