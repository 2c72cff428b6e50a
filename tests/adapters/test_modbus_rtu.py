"""RTU against a slave written here from the specification, which can be slow or absent."""

import asyncio
import socket
import struct
import threading
from contextlib import contextmanager

import pytest
import serial

from adapters.link import LinkError
from adapters.modbus.client import ModbusConnection
from adapters.modbus.settings import ModbusDevice
from tests.support import serial_cable

POINTS = {
    name: {"register": "holding", "address": at, "type": "uint16", "access": "read_write"}
    for name, at in (("a", 10), ("b", 20))
}


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return frame + struct.pack("<H", crc)


class Slaves:
    """Register N of units 1 and 2 holds 1000 * unit + N. While `slow`, unit 1 is one answer behind."""

    def __init__(self, knows_echo=True):
        self.knows_echo, self.slow, self.deaf, self.held, self.requests = knows_echo, False, False, b"", []

    def answer(self, request):
        assert request == with_crc(request[:-2])
        unit, function, address = struct.unpack_from(">BBH", request)
        self.requests.append((unit, function))
        if unit not in (1, 2) or self.deaf or (function == 8 and not self.knows_echo):
            return b""
        reply = request[:6] if function in (6, 8, 16) else struct.pack(">BBBH", unit, 3, 2, 1000 * unit + address)
        late, self.held = (self.held, b"") if unit == 1 else (b"", self.held)
        if self.slow and unit == 1:
            self.held = with_crc(reply)
            return late
        return late + with_crc(reply)

    def serve(self, read, write):
        while len(head := read(7)) == 7:
            write(self.answer(head + read(head[6] + 2 if head[1] == 16 else 1)))


@contextmanager
def over_tcp(slaves):
    def accept():
        while True:
            try:
                link, _ = gateway.accept()
                with link, link.makefile("rb") as stream:
                    slaves.serve(stream.read, link.sendall)
            except OSError:
                return

    with socket.create_server(("127.0.0.1", 0)) as gateway:
        threading.Thread(target=accept, daemon=True).start()
        yield f"modbus-rtu-tcp://127.0.0.1:{gateway.getsockname()[1]}"


@contextmanager
def over_serial(slaves):
    with serial_cable() as (ours, theirs), serial.Serial(str(theirs)) as port:
        thread = threading.Thread(target=slaves.serve, args=(port.read, port.write))
        thread.start()
        try:
            yield f"modbus-rtu://{ours}"
        finally:
            port.cancel_read()
            thread.join()


def connect(url, unit_id, timeout=5, **keys):
    return ModbusConnection(ModbusDevice(url=url, unit_id=unit_id, timeout=timeout, points=POINTS, **keys))


async def attempt(connection, point):
    """As the I/O process does it: after a failure, close and open again."""
    try:
        await connection.open()
        return (await connection.read([point]))[point].value
    except LinkError:
        await connection.close()
        return None


@pytest.mark.parametrize("line", [over_tcp, over_serial])
def test_several_units_share_a_line_and_a_dead_one_spoils_nothing(line):
    slaves = Slaves()

    async def run(url):
        one, two, dead = connect(url, 1), connect(url, 2, single_writes=True), connect(url, 9, timeout=0.1)
        for _ in range(3):
            assert await asyncio.gather(attempt(one, "a"), attempt(dead, "a"), attempt(two, "b")) == [1010, None, 2020]
        assert [await one.write("a", 7), await two.write("a", 7)] == ["", ""]
        await asyncio.gather(one.close(), two.close())

    with line(slaves) as url:
        asyncio.run(run(url))
    assert slaves.requests[-2:] == [(1, 16), (2, 6)]


@pytest.mark.parametrize("line", [over_tcp, over_serial])
def test_a_late_reply_is_never_taken_for_another_requests(line):
    slaves = Slaves()

    async def run(url):
        connection, slaves.slow = connect(url, 1, timeout=0.2), True
        while_slow = [await attempt(connection, point) for point in "ababab"]
        slaves.slow = False
        for _ in range(50):
            if value := await attempt(connection, "b"):
                break
        await connection.close()
        return while_slow, value

    with line(slaves) as url:
        assert asyncio.run(run(url)) == ([None] * 6, 1020)


def test_a_unit_that_ignores_the_echo_test_is_found_again():
    slaves = Slaves(knows_echo=False)

    async def run(url):
        connection, slaves.deaf = connect(url, 1, timeout=0.3), True
        assert await attempt(connection, "a") is None
        slaves.deaf = False
        values = [await attempt(connection, "b") for _ in range(6)]
        await connection.close()
        return values

    with over_tcp(slaves) as url:
        values = asyncio.run(run(url))
    assert values[:3] == [None] * 3 and 1020 in values
