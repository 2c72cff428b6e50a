"""What every device and point has in a scenario file, whatever its protocol."""

import math
import re
from typing import Annotated, Any, ClassVar, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    WithJsonSchema,
    field_validator,
)

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION_PART = r"(\d+(?:\.\d+)?)\s*(us|ms|s|min|h|d)\s*"


def parse_duration(text: Any) -> float:
    """Seconds from `200ms`, `80min` or `1h30min`. A bare number counts as seconds."""
    written = str(text).strip()
    if re.fullmatch(f"({_DURATION_PART})+", written):
        return round(sum(float(n) * _SECONDS[unit] for n, unit in re.findall(_DURATION_PART, written)), 9)
    try:
        seconds = float(written)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(f"'{written}' is not a duration; write it like 200ms, 1s, 15min, 24h or 7d")
    return seconds


def _longer_than_zero(seconds: float) -> float:
    if seconds <= 0:
        raise ValueError("must be longer than 0")
    return seconds


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


_DURATION_SCHEMA = {"anyOf": [{"type": "string", "pattern": f"^({_DURATION_PART})+$"}, {"type": "number"}]}
Duration = Annotated[float, BeforeValidator(parse_duration), WithJsonSchema(_DURATION_SCHEMA)]
PositiveDuration = Annotated[Duration, AfterValidator(_longer_than_zero)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Integer = Annotated[int, BeforeValidator(_not_a_switch)]


class Section(BaseModel):
    """A mapping in a scenario file. Durations are held in seconds."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
    )


class Point(Section):
    access: Literal["read", "write", "read_write"] = "read"
    """`write` points are never read; `read_write` points are read back."""
    scale: Number = 1.0
    """value = raw * scale + offset"""
    offset: Number = 0.0
    source: str | None = None
    """A grid result to write on every step, such as `bus.9.vm_pu`."""
    min: Number | None = None
    """A grid result below this is written as this."""
    max: Number | None = None
    """A grid result above this is written as this."""
    safe: Number | None = None
    """Written to a point with a `source` when the run ends."""
    emulate: Number = 0.0
    """What the emulator serves where no unit drives this point."""

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if not scale:
            raise ValueError("must not be 0")
        return scale

    @property
    def readable(self) -> bool:
        return self.access != "write"

    @property
    def writable(self) -> bool:
        return self.access != "read"

    @property
    def whole_numbers(self) -> bool:
        """Whether the device holds the raw value as an integer."""
        return False

    def from_raw(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def to_raw(self, value: float) -> float:
        return (value - self.offset) / self.scale

    def limited(self, value: float) -> float:
        value = value if self.min is None else max(value, self.min)
        return value if self.max is None else min(value, self.max)

    def check_fits(self, value: float) -> None:
        """Raise ValueError if the device cannot hold `value`, as far as the file tells."""


class Device(Section):
    default_port: ClassVar[int]

    url: str
    timeout: PositiveDuration = 1.0
    """How long to wait for one answer, in wall time."""
    stale_after: PositiveDuration = 3.0
    """The age, in wall time, at which a reading turns stale."""
    points: dict[str, Any]

    @field_validator("url")
    @classmethod
    def _names_a_host(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in url:
            raise ValueError("must not hold a user or password, which would end up in the run folder")
        try:
            complete = parts.hostname and parts.port != 0
        except ValueError:
            complete = False
        if not complete:
            raise ValueError(f"needs a host and a port up to 65535, like {parts.scheme}://127.0.0.1:{cls.default_port}")
        return url

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return str(parts.hostname), parts.port or self.default_port

    def conflicts(self) -> list[tuple[str, str]]:
        """Points that cannot stand beside each other, as (point, what is wrong)."""
        return []
