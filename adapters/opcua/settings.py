"""OPC UA devices and points."""

import re
from typing import ClassVar, Literal, NamedTuple

from pydantic import field_validator

from adapters.settings import Device, Point

_NODE = re.compile(
    r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>\d{1,4});)?"
    r"(?P<identifier>i=\d{1,10}|s=.+|g=[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|b=.+)"
)
#: OPC UA's name for each type that a point can have.
VARIANT_NAMES = {
    "bool": "Boolean", "int8": "SByte", "uint8": "Byte", "int16": "Int16", "uint16": "UInt16", "int32": "Int32",
    "uint32": "UInt32", "int64": "Int64", "uint64": "UInt64", "float32": "Float", "float64": "Double",
}  # fmt: skip


class NodeName(NamedTuple):
    uri: str | None
    index_given: int
    identifier: str


class OpcUaPoint(Point):
    node: str
    """`nsu=URI;s=NAME` or `nsu=URI;i=NUMBER`. `ns=2;...` works too, but an index can change with a restart."""
    type: Literal[
        "bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
    ] = "float64"
    """The node's type in the emulator. A real server is asked for its own."""

    @field_validator("node")
    @classmethod
    def _is_a_node_id(cls, node: str) -> str:
        if not _NODE.fullmatch(node):
            raise ValueError(f"'{node}' is not a node id; write it like nsu=urn:lab:rtlab;s=Diesel2.P or ns=2;i=1001")
        return node

    @property
    def node_name(self) -> NodeName:
        parts = _NODE.fullmatch(self.node)
        assert parts
        return NodeName(parts["uri"], int(parts["index"] or 0), parts["identifier"])

    @property
    def whole_numbers(self) -> bool:
        return not self.type.startswith("float")


class OpcUaDevice(Device):
    default_port: ClassVar[int] = 4840

    points: dict[str, OpcUaPoint]

    def conflicts(self) -> list[tuple[str, str]]:
        written = {name: point.node for name, point in self.points.items() if point.writable}
        first = {node: name for name, node in reversed(written.items())}
        return [
            (name, f"writes the same node as '{first[node]}'; correct the node id")
            for name, node in written.items()
            if first[node] != name
        ]
