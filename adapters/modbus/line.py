"""A TCP connection or serial port, which several devices may share, one request at a time."""

import asyncio
import time
import weakref
from typing import Any

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from adapters.link import LinkError
from adapters.modbus.settings import SERIAL, TCP, ModbusDevice

#: A unit that has left this many echo tests unanswered, and never answered one, is taken not to know them.
_ECHO_TRIES = 3
_LINES: "weakref.WeakValueDictionary[Any, Line]" = weakref.WeakValueDictionary()


def line_for(device: ModbusDevice) -> "Line":
    if not is_shared(device):
        return Line(device)
    return _LINES.setdefault((asyncio.get_running_loop(), device.endpoint), Line(device))


def is_shared(device: ModbusDevice) -> bool:
    return device.scheme != TCP or device.shared_connection


class Line:
    """No request is repeated: a second write could arrive after the guard has moved on.

    Modbus TCP numbers its replies. RTU does not, so a late one would pass for the next answer. After
    a timeout the unit therefore gets echo tests (FC8) until it answers one, if only with an
    exception: it answers in order, so by then nothing older is on its way.
    """

    def __init__(self, device: ModbusDevice) -> None:
        self._settings = device
        self._lock = asyncio.Lock()
        self._client: Any = None
        self._users: set[object] = set()
        self._unanswered_echoes: dict[int, int] = {}  # by unit id, for the units that owe a reply
        self._knows_echo: set[int] = set()
        self._quiet_from_s = 0.0
        self._waiting: asyncio.Timeout | None = None
        # 3.5 characters of 11 bits part two frames, and 1.75 ms above 19200 baud.
        self._frame_gap_s = max(38.5 / device.baudrate, 0.00175) if device.scheme == SERIAL else 0.0

    async def join(self, user: object, timeout_s: float) -> None:
        self._users.add(user)
        async with self._lock:
            if self._client is None or not self._client.connected:
                await self._connect(timeout_s)

    def leave(self, user: object) -> None:
        self._users.discard(user)
        if not self._users and self._client is not None:
            self._client.close()
            self._client = None

    async def ask(self, device: ModbusDevice, function: str, *arguments: Any, **named: Any) -> Any:
        """`function` is a method of pymodbus's client. The reply can be an exception reply."""
        unit_id = device.unit_id
        async with self._lock:
            tries = self._unanswered_echoes.get(unit_id)
            if tries is not None and (tries < _ECHO_TRIES or unit_id in self._knows_echo):
                self._unanswered_echoes[unit_id] += 1
                await self._request(device, "diag_query_data", b"\xa5\x37")
                self._knows_echo.add(unit_id)
            if device.scheme != TCP:
                self._unanswered_echoes[unit_id] = 0
            reply = await self._request(device, function, *arguments, **named)
            self._unanswered_echoes.pop(unit_id, None)
            return reply

    async def _request(self, device: ModbusDevice, function: str, *arguments: Any, **named: Any) -> Any:
        if (pause_s := self._quiet_from_s + self._frame_gap_s - time.perf_counter()) > 0:
            await asyncio.sleep(pause_s)
        if self._client is None or not self._client.connected:
            raise LinkError("the connection was closed")
        self._client.ctx.comm_params.timeout_connect = device.timeout  # pymodbus's one timeout for everything
        try:
            async with asyncio.timeout(None) as self._waiting:
                return await getattr(self._client, function)(*arguments, **named, device_id=device.unit_id)
        except (ModbusException, OSError) as error:
            silent = f"unit id {device.unit_id} gave no answer within {device.timeout:g} s"
            raise LinkError(silent if self._client.connected else "the connection was closed") from error
        finally:
            self._quiet_from_s, self._waiting = time.perf_counter(), None

    def _on_connection_change(self, connected: bool) -> None:
        """pymodbus would sit out the timeout for an answer on a connection that has closed."""
        if not connected and self._waiting and not self._waiting.expired():
            self._waiting.reschedule(0)

    async def _connect(self, timeout_s: float) -> None:
        device, (host, port) = self._settings, self._settings.address
        options: dict[str, Any] = {"timeout": timeout_s, "retries": 0, "reconnect_delay": 0}
        options["trace_connect"] = self._on_connection_change
        if self._client is not None:
            self._client.close()
        if device.scheme == SERIAL:
            self._client = AsyncModbusSerialClient(host, **device.serial_options, **options)
            failure = f"cannot open {host}; check that it exists, is free, and takes these settings"
        else:
            framer = FramerType.SOCKET if device.scheme == TCP else FramerType.RTU
            self._client = AsyncModbusTcpClient(host, port=port, framer=framer, **options)
            failure = f"nothing accepts a connection at {host}:{port}"
        self._client.set_max_no_responses(2**31)  # one silent unit must not cost the others their line
        try:
            connected = await self._client.connect()
        except Exception as error:  # pyserial passes on whatever the port's driver says of a setting
            raise LinkError(f"{failure} ({error})") from error
        if not connected:
            raise LinkError(failure)
