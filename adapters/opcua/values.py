"""Between OPC UA's typed values and plain numbers."""

import math
import struct
from typing import Any

from asyncua import ua

from adapters.link import Sample
from adapters.opcua.settings import NodeName, OpcUaPoint

#: The `struct` format that has the range of each numeric type.
_FORMATS = {
    "SByte": "b", "Byte": "B", "Int16": "h", "UInt16": "H", "Int32": "i", "UInt32": "I",
    "Int64": "q", "UInt64": "Q", "Float": "f", "Double": "d", "Boolean": "B",
}  # fmt: skip


def node_id(name: NodeName, namespaces: list[str]) -> ua.NodeId:
    """Raises ValueError if the server lacks the namespace."""
    if name.uri is not None and name.uri not in namespaces:
        raise ValueError(f"the server has no namespace {name.uri}; it has {', '.join(namespaces)}")
    index = name.index_given if name.uri is None else namespaces.index(name.uri)
    return ua.NodeId.from_string(f"ns={index};{name.identifier}")


def elements(data: ua.DataValue, index: int) -> list[Any]:
    """A copy of an array that has the element `index`. Raises ValueError."""
    array = data.Value.Value if data.Value else None
    if not isinstance(array, list):
        raise ValueError("the node holds no array; remove `index`")
    if index >= len(array):
        raise ValueError(f"the array has only {len(array)} elements, counted from 0")
    return list(array)


def to_sample(point: OpcUaPoint, data: ua.DataValue) -> Sample:
    if data.StatusCode is not None and data.StatusCode.value >> 30:  # uncertain or bad; good need not be 0
        return Sample(None, f"status {data.StatusCode.name}")
    raw = data.Value.Value if data.Value else None
    if point.index is not None:
        try:
            raw = elements(data, point.index)[point.index]
        except ValueError as error:
            return Sample(None, str(error))
    if isinstance(raw, list):
        return Sample(None, "the node is an array; add an `index`")
    if not isinstance(raw, int | float) or not math.isfinite(raw):
        return Sample(None, f"the node holds {raw!r:.40}, which is not a number")
    return Sample(point.from_raw(float(raw)))


def to_variant(point: OpcUaPoint, value: float, kind: ua.VariantType) -> ua.Variant:
    """Raises ValueError for a value that the type cannot hold."""
    if kind.name not in _FORMATS:
        raise ValueError(f"the node is a {kind.name}, not a number")
    raw, code = point.to_raw(value), _FORMATS[kind.name]
    try:
        if not math.isfinite(raw) or (kind is ua.VariantType.Boolean and raw not in (0, 1)):
            raise OverflowError
        raw = raw if code in "fd" else round(raw)
        struct.pack(f"<{code}", raw)
    except (struct.error, OverflowError):
        raise ValueError(f"{value:g} (raw {raw:g}) does not fit {kind.name}") from None
    return ua.Variant(bool(raw) if kind is ua.VariantType.Boolean else raw, kind)
