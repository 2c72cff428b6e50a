"""OPC UA devices and points."""

import os
import re
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from adapters.settings import Device, Integer, Point, PositiveDuration, Section, join_url

_NODE = re.compile(
    r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>\d{1,4});)?"
    r"(?P<identifier>i=\d{1,10}|s=.+|g=[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|b=.+)"
)
#: OPC UA's name for each type that a point can have.
VARIANT_NAMES = {
    "bool": "Boolean", "int8": "SByte", "uint8": "Byte", "int16": "Int16", "uint16": "UInt16", "int32": "Int32",
    "uint32": "UInt32", "int64": "Int64", "uint64": "UInt64", "float32": "Float", "float64": "Double",
}  # fmt: skip
#: Cheap, and present on every server.
SERVER_STATE = "i=2259"


class NodeName(NamedTuple):
    uri: str | None
    index_given: int
    identifier: str


def split_path(path: str) -> tuple[str, ...]:
    """Browse names below Objects. A namespace index before one, as in `2:Lab`, is dropped: it can change."""
    names = [re.sub(r"^\d+:", "", name.strip()) for name in path.split("/") if name.strip()]
    return tuple(names[1:] if names[:1] == ["Objects"] else names)


class OpcUaPoint(Point):
    node: str | None = None
    """`nsu=URI;s=NAME` or `nsu=URI;i=NUMBER`. `ns=2;...` works too, but an index can change with a restart."""
    path: str | None = None
    """In place of `node`: browse names below Objects, like `Lab/Diesel2/P`."""
    index: Annotated[Integer, Field(ge=0, le=100_000)] | None = None
    """One element of an array, from 0."""
    type: Literal[
        "bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
    ] = "float64"
    """The node's type where we serve it. A real server is asked for its own."""

    @field_validator("node")
    @classmethod
    def _is_a_node_id(cls, node: str | None) -> str | None:
        if node is not None and not _NODE.fullmatch(node):
            raise ValueError(f"'{node}' is not a node id; write it like nsu=urn:lab:rtlab;s=Diesel2.P or ns=2;i=1001")
        return node

    @model_validator(mode="after")
    def _names_one_node(self) -> Self:
        if bool(self.node) == bool(split_path(self.path or "")):
            raise ValueError("needs either a `node` or a `path`")
        return self

    @property
    def node_name(self) -> NodeName | None:
        parts = _NODE.fullmatch(self.node or "")
        return NodeName(parts["uri"], int(parts["index"] or 0), parts["identifier"]) if parts else None

    @property
    def whole_numbers(self) -> bool:
        return not self.type.startswith("float")


class Security(Section):
    certificate: str
    """Ours, from `cosim certificate`. The server must trust it."""
    private_key: str
    server_certificate: str
    """The only certificate that we trust this server to show."""
    mode: Literal["sign-and-encrypt", "sign"] = "sign-and-encrypt"
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"


class OpcUaDevice(Device):
    default_port: ClassVar[int] = 4840
    file_keys: ClassVar = tuple(("security", key) for key in ("certificate", "private_key", "server_certificate"))

    subscribe: PositiveDuration | None = None
    """Have the server send changes this often, in place of polling."""
    security: Security | None = None
    user: str | None = None
    password_env: str | None = None
    """The environment variable that holds the user's password."""
    points: dict[str, OpcUaPoint] = Field(default_factory=dict)

    @field_validator("password_env")
    @classmethod
    def _is_a_variable(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
            raise ValueError("must be the name of an environment variable, like PLC_PASSWORD, and not the password")
        return name

    @property
    def full_url(self) -> str:
        return join_url("opc.tcp", *self.address) + "".join(self.url.partition("://")[2].partition("/")[1:])

    def conflicts(self) -> list[tuple[tuple[str, ...], str]]:
        written = {name: (p.node, p.path, p.index) for name, p in self.points.items() if p.writable}
        first = {place: name for name, place in reversed(written.items())}
        found: list[tuple[tuple[str, ...], str]] = [
            (("points", name), f"writes the same node as '{first[place]}'; correct the node id")
            for name, place in written.items()
            if first[place] != name
        ]
        if (self.user is None) != (self.password_env is None):
            found.append((("password_env" if self.user else "user",), "`user` and `password_env` go together; add it"))
        if self.subscribe and self.subscribe > self.stale_after / 2:
            found.append((("subscribe",), f"must be at most half of `stale_after`, which is {self.stale_after:g} s"))
        return found

    def advice(self) -> list[str]:
        unset = self.password_env and self.password_env not in os.environ
        return [
            *[f"the variable {self.password_env} is not set, which only `live` mode and `probe` need"] * bool(unset),
            *["without `security`, anyone on the network may learn the password"]
            * bool(self.user and not self.security),
        ]
