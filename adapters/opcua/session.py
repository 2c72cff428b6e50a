"""A session with an OPC UA server: finding its nodes, and reading within its limits."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence

from asyncua import Client, ua

from adapters.link import LinkError
from adapters.opcua.security import secure
from adapters.opcua.settings import OpcUaDevice, OpcUaPoint, split_path
from adapters.opcua.values import node_id

#: Opening a session takes several round trips and, on a PLC, far longer than a read.
_MIN_CONNECT_TIMEOUT_S = 4.0
#: asyncua's own health check would drop a link that is merely slower than its interval.
_HEALTH_CHECK_S = 30.0
_MAX_NODES_PER_READ, _MAX_ITEMS_PER_CALL = "i=11705", "i=11714"
_NO_LIMIT = 10_000
_ADVICE = {
    "BadUserAccessDenied": "check `user` and the password",
    "BadIdentityTokenRejected": "check `user` and the password",
    "BadIdentityTokenInvalid": "the server may need `user` and `password_env`",
    "BadSecurityChecksFailed": "the server must trust our certificate; move it to its list of trusted ones",
    "BadCertificateUntrusted": "the server must trust our certificate; move it to its list of trusted ones",
    "BadSecurityPolicyRejected": "check the `security` that the server asks for",
    "BadSecurityModeRejected": "check the `security` that the server asks for",
}


@contextlib.contextmanager
def link_errors(timeout_s: float) -> Iterator[None]:
    try:
        yield
    except LinkError:
        raise
    except TimeoutError as error:
        raise LinkError(f"no answer within {timeout_s:g} s") from error
    except ConnectionRefusedError as error:
        raise LinkError("nothing accepts a connection at this address") from error
    except ua.UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        raise LinkError("; ".join(filter(None, (f"the server answers {name}", _ADVICE.get(name))))) from error
    except Exception as error:  # asyncua also reports a broken link as a bare Exception
        text = str(error) or type(error).__name__
        if text.startswith("No matching endpoints"):
            text = "the server does not offer this kind of connection; check the `security` that it asks for"
        raise LinkError(text) from error


class Session:
    def __init__(self, device: OpcUaDevice) -> None:
        self._device = device
        self.connect_timeout_s = max(device.timeout, _MIN_CONNECT_TIMEOUT_S)
        self.client = Client(device.full_url, timeout=self.connect_timeout_s, watchdog_intervall=_HEALTH_CHECK_S)
        self.client.session_timeout = 60_000  # a PLC has few sessions; let an abandoned one expire soon
        self._children: dict[ua.NodeId, list[ua.ReferenceDescription]] = {}
        self._nodes_per_read = self.items_per_call = _NO_LIMIT

    async def open(self) -> None:
        await secure(self.client, self._device, self.connect_timeout_s)
        try:
            await self.client.connect()
        except AssertionError as error:  # how asyncua meets a fault in answer to OpenSecureChannel
            raise LinkError(f"the server refuses the secure channel; {_ADVICE['BadCertificateUntrusted']}") from error
        self.namespaces = await self.client.get_namespace_array()
        limits = await self.read([ua.NodeId.from_string(each) for each in (_MAX_NODES_PER_READ, _MAX_ITEMS_PER_CALL)])
        self._nodes_per_read, self.items_per_call = ((each.Value and each.Value.Value) or _NO_LIMIT for each in limits)

    async def close(self) -> None:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(self.client.disconnect(), min(self._device.timeout, 0.5))
        self.client.disconnect_socket()

    async def read(
        self,
        nodes: Sequence[ua.NodeId],
        attribute: ua.AttributeIds = ua.AttributeIds.Value,
        timeout_s: float | None = None,
    ) -> list[ua.DataValue]:
        values: list[ua.DataValue] = []
        while len(values) < len(nodes):
            batch = list(nodes[len(values) : len(values) + self._nodes_per_read])
            try:
                async with asyncio.timeout(timeout_s):
                    answers = await self.client.uaclient.read_attributes(batch, attribute)
            except ua.uaerrors.BadTooManyOperations:  # a server need not state its limit
                if len(batch) == 1:
                    raise
                self._nodes_per_read = len(batch) // 2
                continue
            if len(answers) != len(batch):
                raise LinkError(f"the server gave {len(answers)} values for {len(batch)} nodes")
            values += answers
        return values

    async def children(self, node: ua.NodeId) -> list[ua.ReferenceDescription]:
        if node not in self._children:
            self._children[node] = await self.client.get_node(node).get_children_descriptions()
        return self._children[node]

    async def find(self, point: OpcUaPoint) -> ua.NodeId:
        """Raises ValueError with what the server has instead."""
        return node_id(point.node_name, self.namespaces) if point.node_name else await self.follow(str(point.path))

    async def follow(self, path: str) -> ua.NodeId:
        node, above = self.client.nodes.objects.nodeid, "Objects"
        for name in split_path(path):
            children = await self.children(node)
            found = {local_id(child) for child in children if child.BrowseName.Name == name}
            if len(found) > 1:
                raise ValueError(f"{above} has {len(found)} nodes called {name}; use a `node` id")
            if not found:
                names = ", ".join(str(child.BrowseName.Name) for child in children[:10]) or "nothing"
                raise ValueError(f"{above} has no {name}; it has {names}")
            node, above = found.pop(), name
        return node


def local_id(reference: ua.ReferenceDescription) -> ua.NodeId:
    return ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)
