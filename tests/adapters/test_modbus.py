import asyncio
import socket
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyModbusTCP.client import ModbusClient
from pyModbusTCP.server import DataBank, ModbusServer

from adapters.link import LinkError
from adapters.modbus import server as ours
from adapters.modbus.blocks import plan_reads
from adapters.modbus.client import ModbusConnection
from adapters.modbus.settings import ModbusDevice, ModbusPoint
from tests.support import free_port


def point(address=0, type="uint16", register="holding", **more):
    return ModbusPoint(register=register, address=address, type=type, **more)


def talk(url, points, conversation, timeout=5):
    async def run():
        connection = ModbusConnection(ModbusDevice(url=url, points=points, timeout=timeout))
        await connection.open()
        try:
            return await conversation(connection)
        finally:
            await connection.close()

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("word_order", "byte_order", "words"),
    [
        ("big", "big", [0x4366, 0x0000]),
        ("little", "big", [0x0000, 0x4366]),
        ("big", "little", [0x6643, 0x0000]),
        ("little", "little", [0x0000, 0x6643]),
    ],
)
def test_230_volts_in_every_order(word_order, byte_order, words):
    voltage = point(type="float32", word_order=word_order, byte_order=byte_order)
    assert voltage.decode(words).value == 230.0
    assert voltage.encode(230.0) == words


@given(st.sampled_from(["int16", "uint16", "int32", "uint32"]), st.floats() | st.integers(-70000, 70000))
def test_a_value_arrives_within_half_a_count_or_is_refused(kind, value):
    scaled = point(type=kind, scale=0.1, offset=-5)
    bits = int(kind[-2:])
    low, high = (0, 2**bits - 1) if kind[0] == "u" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    try:
        words = scaled.encode(value)
    except ValueError:
        assert not low <= (value + 5) / 0.1 <= high
    else:
        assert scaled.decode(words).value == pytest.approx(value, abs=0.0501)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"type": "uint16", "scale": 0.1, "invalid": [0xFFFF]}, [0xFFFF]),
        ({"type": "int16", "invalid": [0x8000]}, [0x8000]),
        ({"type": "int16", "invalid": [-32768]}, [0x8000]),
        ({"type": "float32"}, [0x7FC0, 0]),
    ],
)
def test_an_invalid_marker_is_no_value(settings, words):
    assert point(**settings).decode(words).value is None


def test_touching_points_share_a_read_that_never_spans_a_gap_or_the_limit():
    points = {f"p{n}": point(2 * n, "float32") for n in range(70)} | {
        "far": point(141),
        "in": point(0, register="input"),
    }
    assert [(b.table, b.start, b.end) for b in plan_reads(points)] == [
        ("holding", 0, 124),
        ("holding", 124, 140),
        ("holding", 141, 142),
        ("input", 0, 1),
    ]


def test_reads_and_writes_all_four_tables_of_another_vendors_server(genset):
    genset.set_input_registers(7, [0xFF9C])
    genset.set_discrete_inputs(3, [True])
    points = {
        "input": point(7, "int16", "input"),
        "discrete": point(3, None, "discrete"),
        "coil": point(9, None, "coil", access="read_write"),
        "holding": point(20, "int16", access="read_write"),
    }

    async def conversation(connection):
        refusals = [await connection.write(*each) for each in (("coil", 1), ("holding", -100), ("holding", 40000))]
        return refusals, await connection.read()

    refusals, samples = talk(genset.url, points, conversation)
    assert refusals[:2] == ["", ""] and "does not fit int16" in refusals[2]
    assert {name: s.value for name, s in samples.items()} == {
        "input": -100,
        "discrete": 1,
        "coil": 1,
        "holding": -100,
    }
    assert [words for _, _, words in genset.log] == [[0xFF9C]]


def test_one_wrong_address_does_not_spoil_its_neighbour():
    port = free_port()
    server = ModbusServer("127.0.0.1", port, no_block=True, data_bank=DataBank(h_regs_size=10, h_regs_default_value=7))
    server.start()
    try:
        samples = talk(f"modbus://127.0.0.1:{port}", {"last": point(9), "past": point(10)}, lambda c: c.read())
    finally:
        server.stop()
    assert samples["last"].value == 7
    assert samples["past"] == (None, "address not valid (Modbus exception 2)")


def test_a_silent_device_times_out():
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(LinkError, match="no answer within"),
    ):
        talk(f"modbus://127.0.0.1:{silent.getsockname()[1]}", {"p": point()}, lambda c: c.read(), timeout=0.3)


def test_another_vendors_client_uses_our_server():
    points = {"p": point(1536, "int32", scale=0.001), "set": point(100, "float32", access="write")}
    written = []

    def client_side(port):
        client = ModbusClient("127.0.0.1", port, unit_id=3)
        assert client.read_holding_registers(1536, 2) == [0, 4200]
        assert client.write_multiple_registers(100, list(struct.unpack(">2H", struct.pack(">f", 2.5))))
        assert not client.write_single_register(1536, 1) and client.last_except == 2
        assert client.read_holding_registers(1537, 2) is None and client.last_except == 2
        client.unit_id = 4
        assert client.read_holding_registers(1536, 2) is None and client.last_except == 11
        client.close()

    async def run():
        device = ModbusDevice(url="modbus://127.0.0.1", unit_id=3, points=points)
        server = ours.ModbusServer({"genset": device}, lambda *write: written.append(write))
        port = await server.start("127.0.0.1", 0)
        await server.publish("genset", {"p": 4.2})
        await asyncio.to_thread(client_side, port)
        await server.stop()

    asyncio.run(run())
    assert written == [("genset", "set", 2.5)]
