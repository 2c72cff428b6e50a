import asyncio
import socket
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.link import LinkError
from adapters.udp.client import UdpConnection
from adapters.udp.codecs import Codec
from adapters.udp.sequence import SequenceCounter
from adapters.udp.settings import UdpDevice
from tests.support import free_port


def codec(first_type="float", **keys):
    device = UdpDevice(url="udp://127.0.0.1:1", listen=2, points={"x": {"index": 0, "type": first_type}}, **keys)
    return Codec(device, device.points)


@pytest.mark.parametrize(
    ("keys", "values", "sequence", "packet"),
    [
        ({"format": "asyncip"}, (50, -1.5), 7, "0100 07000000 1000 0000000000004940 000000000000f8bf"),
        ({"format": "gtnet", "first_type": "int"}, (7, 50), None, "00000007 42480000"),
        ({"format": "villas"}, (50, -1.5), 7, "20000002 00000007 00000001 1dcd6500 42480000 bfc00000"),
        ({"format": "raw", "bits": 64, "byte_order": "little"}, (50, -1.5), None, "0000000000004940 000000000000f8bf"),
        (
            {"format": "raw", "bits": 32, "byte_order": "big", "header": True},
            (50,),
            7,
            "00000007 00000001 1dcd6500 42480000",
        ),
    ],
)
def test_the_exact_bytes_of_each_format(keys, values, sequence, packet):
    assert codec(**keys).encode(values, 7, 1_500_000_000) == bytes.fromhex(packet)
    assert codec(**keys).decode(bytes.fromhex(packet)) == [(sequence, values)]


def test_several_villas_messages_in_one_datagram():
    villas = codec(format="villas")
    assert villas.decode(villas.encode([1], 1, 0) + villas.encode([2], 2, 0)) == [(1, (1,)), (2, (2,))]


@given(st.sampled_from(["asyncip", "gtnet", "villas"]), st.binary(max_size=40))
def test_any_datagram_is_decoded_or_rejected(name, data):
    try:
        packets = codec(format=name).decode(data)
    except ValueError:
        return
    assert packets and len(data) >= 4 * sum(len(packet.values) for packet in packets)


@given(st.integers(0, 2**32 - 1), st.lists(st.integers(1, 60), max_size=60))
def test_lost_repeated_and_reordered_packets_are_counted_also_across_the_wrap(first, offsets):
    counter, arrivals = SequenceCounter(), [0, *offsets]
    used = [offset for offset in arrivals if counter.is_newest((first + offset) % 2**32)]
    assert used == sorted(set(used)) and used[-1] == max(arrivals)
    assert counter.lost == max(arrivals) + 1 - len(set(arrivals))
    assert counter.repeated == len(arrivals) - len(set(arrivals))
    assert counter.reordered == len(set(arrivals)) - len(used)


def test_a_simulator_on_a_real_socket():
    def asyncip(sequence, value, dev_id=3):
        return struct.pack("<hih2d", dev_id, sequence, 16, 0.0, value)

    async def run(simulator):
        listen = free_port(socket.SOCK_DGRAM)
        points = {
            "p": {"index": 1},
            "far": {"index": 5},
            "a": {"index": 0, "access": "write"},
            "b": {"index": 1, "access": "write"},
        }
        url = f"udp://127.0.0.1:{simulator.getsockname()[1]}"
        connection = UdpConnection(
            UdpDevice(url=url, listen=listen, format="asyncip", dev_id=3, timeout=30, stale_after=2, points=points)
        )

        async def send_until(counter, count, *datagrams):
            async with asyncio.timeout(30):
                for datagram in datagrams:
                    simulator.sendto(datagram, ("127.0.0.1", listen))
                while connection.counters()[counter] < count:
                    await asyncio.sleep(0.005)

        opening = asyncio.create_task(connection.open())
        while not opening.done():
            simulator.sendto(asyncip(1, 1), ("127.0.0.1", listen))
            await asyncio.sleep(0.01)
        await opening
        await send_until("packets_rejected", 1, asyncip(9, 9, dev_id=4))
        repeated = connection.counters()["packets_repeated"]
        await send_until("packets_rejected", 2, *(asyncip(n, n) for n in (2, 6, 6, 4)), b"junk")
        samples, counts = await connection.read(["p", "far"]), connection.counters()
        assert samples["p"].value == 6 and "only 2 values" in samples["far"].problem
        assert (counts["packets_lost"], counts["packets_repeated"] - repeated, counts["packets_reordered"]) == (2, 1, 1)

        assert [await connection.write("a", 50), await connection.write("b", -1.5)] == ["", ""]
        await connection.flush()
        assert simulator.recv(99) == struct.pack("<hih2d", 3, 0, 16, 50, -1.5)
        with pytest.raises(LinkError, match="the last one was rejected"):
            async with asyncio.timeout(30):
                while await connection.read(["p"]):
                    await asyncio.sleep(0.05)
        await connection.close()

    with socket.socket(type=socket.SOCK_DGRAM) as simulator:
        simulator.bind(("127.0.0.1", 0))
        simulator.settimeout(30)
        asyncio.run(run(simulator))
