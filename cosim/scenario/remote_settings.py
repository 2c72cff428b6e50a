"""The `remote:` section."""

from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from adapters.settings import Section


def split_address(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port is not None and parts.netloc == address and "@" not in address:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f"'{address}' is not an address; write it like 127.0.0.1:5555")


def _checked(address: str) -> str:
    split_address(address)
    return address


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Address = Annotated[str, AfterValidator(_checked)]
_ONE_OR_MORE = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}
Addresses = Annotated[tuple[Address, ...], BeforeValidator(_listed), WithJsonSchema(_ONE_OR_MORE)]


class RemoteSettings(Section):
    """Where `cosim serve` runs a part."""

    rig: Addresses = ()
    """Each takes over the units and devices of its own file."""
    grid: Address | None = None
    agents: Address | None = None
    host: Addresses = ()
    """Each runs the agents of its own units, for `pdpgo` and `cohda`."""
    listen: Address = "127.0.0.1:0"
    """Where the hosts reach this process."""
