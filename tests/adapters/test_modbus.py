import asyncio
import socket
import struct
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyModbusTCP.client import ModbusClient
from pyModbusTCP.server import DataBank, ModbusServer

from adapters.link import LinkError
from adapters.modbus import server as ours
from adapters.modbus.blocks import plan_reads
from adapters.modbus.client import ModbusConnection
from adapters.modbus.points import ModbusPoint
from adapters.modbus.settings import ModbusDevice
from tests.support import free_port


def point(address=0, type="uint16", register="holding", **more):
    return ModbusPoint(register=register, address=address, type=type, **more)


def talk(url, points, conversation, timeout=5, **keys):
    async def run():
        connection = ModbusConnection(ModbusDevice(url=url, points=points, timeout=timeout, **keys))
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
    assert [(b.table, b.start, b.end) for b in plan_reads(ModbusDevice(url="modbus://plc"), points)] == [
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
        return refusals, await connection.read(points)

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
        samples = talk(
            f"modbus://127.0.0.1:{port}", {"last": point(9), "past": point(10)}, lambda c: c.read(c.device.points)
        )
    finally:
        server.stop()
    assert samples["last"].value == 7
    assert samples["past"] == (None, "address not valid (Modbus exception 2)")


def test_a_silent_device_times_out():
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(LinkError, match="no answer within"),
    ):
        talk(
            f"modbus://127.0.0.1:{silent.getsockname()[1]}",
            {"p": point()},
            lambda c: c.read(c.device.points),
            timeout=0.3,
        )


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
        port = int((await server.start("127.0.0.1", free_port=True))["url"].rpartition(":")[2])
        await server.publish("genset", {"p": 4.2})
        await asyncio.to_thread(client_side, port)
        await server.stop()

    asyncio.run(run())
    assert written == [("genset", "set", 2.5)]


@given(
    st.sets(st.integers(0, 150), min_size=1, max_size=30), st.integers(0, 40), st.integers(2, 125), st.integers(0, 150)
)
def test_merged_reads_keep_the_devices_limits_and_never_touch_a_forbidden_address(slots, max_gap, most, forbidden):
    points = {str(slot): point(2 * slot, "int32") for slot in slots - {forbidden}}
    device = ModbusDevice(url="modbus://plc", max_gap=max_gap, max_registers=most, never_read=[2 * forbidden + 1])
    blocks = plan_reads(device, points)
    assert sorted(name for block in blocks for name in block.points) == sorted(points)
    for block in blocks:
        assert block.end - block.start <= most and not block.start <= 2 * forbidden + 1 < block.end
        assert all(block.start <= p.address and p.end <= block.end for p in block.points.values())
        assert all(b.address - a.end <= max_gap for a, b in pairwise(block.points.values()))


def test_a_gap_is_spanned_where_the_device_allows_it():
    points = {"a": point(0), "b": point(5), "c": point(20)}
    assert [b.end for b in plan_reads(ModbusDevice(url="modbus://plc", max_gap=4), points)] == [6, 21]


def test_64_bits_single_bits_and_states():
    assert point(type="int64", word_order="little").encode(-2) == [0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF]
    assert point(type="float64").decode([0x4049, 0, 0, 0]).value == 50.0
    assert [point(bit=bit).decode([0x0040]).value for bit in (5, 6)] == [0, 1]
    assert point(type="uint32", bit=16).encode(1, held=[0, 5]) == [1, 5]
    assert [point(one_of=[7, 8], invalid=[15]).decode([state]).value for state in (8, 1, 15)] == [1, 0, None]


def test_a_command_is_one_write_of_several_registers(genset):
    run = point(4207, None, access="write", command={"start": [0x01FE, 0, 1], "stop": [0x02FD, 0, 1]})
    assert talk(genset.url, {"run": run}, lambda connection: connection.write("run", 1)) == ""
    assert [(address, words) for _, address, words in genset.log] == [(4207, [0x01FE, 0, 1])]


def test_sunspec_models_are_found_and_scaled(genset):
    inverter = [0] * 50
    inverter[12:16] = 0xFF38, 1, 5001, 0xFFFE  # -200 W by 10, and 5001 Hz by a hundredth
    inverter[18:20] = 5, 0x8000
    controls = [0] * 65
    controls[53] = 2
    chain = [0x5375, 0x6E53, 1, 66, *[0] * 66, 64001, 3, 9, 9, 9, 103, 50, *inverter, 704, 65, *controls, 0xFFFF, 0]
    genset.set_holding_registers(50000, chain)
    points = {
        "p_kw": point(14, "int16", scale=0.001, sunspec={"model": 103, "scale_factor": 15}),
        "f_hz": point(16, sunspec={"model": 103, "scale_factor": 17}),
        "q": point(20, "int16", sunspec={"model": 103, "scale_factor": 21}),
        "limit": point(5, sunspec={"model": 123}),
        "set": point(24, "int32", scale=0.001, access="read_write", sunspec={"model": 704, "scale_factor": 55}),
    }

    async def conversation(connection):
        return await connection.write("set", 4.2), await connection.read(points)

    refusal, samples = talk(genset.url, points, conversation)
    assert [samples[name].value for name in ("p_kw", "f_hz", "set")] == pytest.approx([-2, 50.01, 4.2])
    assert "scale factor" in samples["q"].problem and "no SunSpec model 123" in samples["limit"].problem
    assert refusal == "" and genset.log[0][1:] == (50000 + chain.index(704) + 24, [0, 42])
