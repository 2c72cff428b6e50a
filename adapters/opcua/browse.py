"""An OPC UA server's numeric variables, as points for a scenario."""

import re
from collections import deque
from typing import Any, NamedTuple

from asyncua import ua

from adapters.opcua.session import Session, link_errors, local_id
from adapters.opcua.settings import VARIANT_NAMES, OpcUaDevice

MAX_NODES = 2000
MAX_ELEMENTS = 64
_TYPE_NAMES = {variant: name for name, variant in VARIANT_NAMES.items()}


class Found(NamedTuple):
    name: str
    keys: dict[str, Any]
    value: float
    writable: bool


async def browse(device: OpcUaDevice, under: str) -> tuple[list[Found], bool]:
    """The points below the path `under`, and whether that was all. Raises LinkError, and ValueError for the path."""
    session, wrong_path = Session(device), None
    try:
        with link_errors(session.connect_timeout_s):
            await session.open()
            try:
                start = await session.follow(under)
            except ValueError as error:
                wrong_path = error
            else:
                variables, complete = await _walk(session, start)
                return await _describe(session, variables), complete
    finally:
        await session.close()
    raise wrong_path


async def _walk(session: Session, start: ua.NodeId) -> tuple[dict[ua.NodeId, tuple[str, ...]], bool]:
    """Breadth first, past the standard's own nodes in namespace 0."""
    queue, seen, variables = deque([(start, tuple[str, ...]())]), {start}, {}
    while queue and len(seen) < MAX_NODES:
        parent, path = queue.popleft()
        for child in await session.children(parent):
            node = local_id(child)
            if (
                node.NamespaceIndex
                and node not in seen
                and child.NodeClass in (ua.NodeClass.Object, ua.NodeClass.Variable)
            ):
                seen.add(node)
                queue.append((node, (*path, str(child.BrowseName.Name))))
                if child.NodeClass == ua.NodeClass.Variable:
                    variables[node] = queue[-1][1]
    return variables, not queue


async def _describe(session: Session, variables: dict[ua.NodeId, tuple[str, ...]]) -> list[Found]:
    nodes, found, names = list(variables), [], set[str]()
    values, levels = await session.read(nodes), await session.read(nodes, ua.AttributeIds.UserAccessLevel)
    for node, data, level in zip(nodes, values, levels, strict=True):
        if not data.Value or data.Value.VariantType.name not in _TYPE_NAMES or data.Value.Value is None:
            continue
        identifier = ua.NodeId(node.Identifier).to_string()
        uri = session.namespaces[node.NamespaceIndex]
        keys: dict[str, Any] = {"node": node.to_string() if ";" in uri else f"nsu={uri};{identifier}"}
        keys |= (
            {}
            if data.Value.VariantType is ua.VariantType.Double
            else {"type": _TYPE_NAMES[data.Value.VariantType.name]}
        )
        stem = re.sub(r"\W+", "_", "_".join(variables[node][-2:])).strip("_").lower() or "point"
        held = data.Value.Value
        for index, value in enumerate(held[:MAX_ELEMENTS]) if isinstance(held, list) else [(None, held)]:
            name = stem if index is None else f"{stem}_{index}"
            while name in names:
                name += "_"
            names.add(name)
            if not isinstance(value, list):
                writable = bool(level.Value and (level.Value.Value or 0) & 2)
                found.append(Found(name, keys | ({} if index is None else {"index": index}), float(value), writable))
    return found
