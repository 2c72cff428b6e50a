import asyncio

import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from adapters.link import LinkError
from adapters.opcua.client import OpcUaConnection
from adapters.opcua.settings import OpcUaDevice
from tests.support import free_port

URI = "urn:lab:plc"


async def plc(port, namespaces_before):
    """A server built by hand, not from our point map."""
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    for number in range(namespaces_before):
        await server.register_namespace(f"urn:other:{number}")
    index = await server.register_namespace(URI)
    variants = {
        "P": ua.Variant(4.25, ua.VariantType.Float),
        "Set": ua.Variant(0, ua.VariantType.Int16),
        "Doubtful": ua.Variant(1.0),
        "Text": ua.Variant("on"),
        "Array": ua.Variant([1.0, 2.0, 3.0]),
    }
    nodes = {
        name: await server.nodes.objects.add_variable(ua.NodeId(name, index), name, v) for name, v in variants.items()
    }
    await nodes["Set"].set_writable()
    await nodes["Array"].set_writable()
    doubtful = ua.DataValue(ua.Variant(1.0), ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue))
    await server.write_attribute_value(nodes["Doubtful"].nodeid, doubtful)
    await server.start()
    return server, nodes


def test_quality_types_and_a_restart_that_renumbers_the_namespace():
    port = free_port()
    points = {name: {"node": f"nsu={URI};s={name}"} for name in ("P", "Doubtful", "Text", "Missing")}
    points["Set"] = {"node": f"nsu={URI};s=Set", "access": "write", "scale": 0.1}
    points["Locked"] = {"node": f"nsu={URI};s=P", "access": "write"}
    points["Element"] = {"node": f"nsu={URI};s=Array", "index": 1, "access": "read_write"}
    points["Foreign"] = {"node": "nsu=urn:nobody;s=P"}

    async def run():
        connection = OpcUaConnection(OpcUaDevice(url=f"opc.tcp://127.0.0.1:{port}", timeout=10, points=points))
        server, nodes = await plc(port, 0)
        writes = []
        server.subscribe_server_callback(
            CallbackType.PostWrite,
            lambda event, _: event.is_external and writes.extend(event.request_params.NodesToWrite),
        )
        await connection.open()
        samples = await connection.read(points)
        assert samples["P"].value == 4.25
        assert samples["Doubtful"] == (None, "status UncertainLastUsableValue")
        assert samples["Missing"] == (None, "status BadNodeIdUnknown")
        assert samples["Text"].value is None and "no namespace urn:nobody" in samples["Foreign"].problem

        assert await connection.write("Set", 4.2) == ""
        assert await nodes["Set"].read_value() == 42
        assert writes[0].Value.SourceTimestamp is None and writes[0].Value.ServerTimestamp is None
        assert "does not fit Int16" in await connection.write("Set", 4000)
        assert "Bad" in await connection.write("Locked", 1)

        assert await connection.write("Element", 9) == ""  # this server ignores index ranges
        assert await nodes["Array"].read_value() == [1, 9, 3]

        await server.stop()
        with pytest.raises(LinkError):
            await connection.read(points)
        await connection.close()
        server, _ = await plc(port, 3)
        await connection.open()
        assert (await connection.read(points))["P"].value == 4.25
        await connection.close()
        await server.stop()

    asyncio.run(run())
