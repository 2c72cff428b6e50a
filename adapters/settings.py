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
    Field,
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
    measures: str | None = None
    """The bus signal that this point measures, such as `bus.9.vm_pu`: it is compared with ours, and emulated."""
    heartbeat: Literal["counter", "toggle"] | None = None
    """Written anew with every poll of an armed run, so that the device can tell when the PC is gone."""
    emulate: Number = 0.0
    """What the emulator serves where no unit drives this point."""
    every: PositiveDuration | None = None
    """Read it only this often, in wall time. Default: with every poll."""
    unit: str | None = None
    """Shown by `probe`. Default: from the end of the name, like `_kw`."""
    plausible: tuple[Number, Number] | None = None
    """Outside this range `probe` suspects a wrong address or word order."""
    description: str = ""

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

    @property
    def is_command(self) -> bool:
        """Whether a write makes the device do something once, so that it must not be repeated."""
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
    #: For a URL without one. None where the URL must name it.
    default_port: ClassVar[int | None] = None
    #: The keys that name files, which are relative to the scenario.
    file_keys: ClassVar[tuple[tuple[str, ...], ...]] = ()
    #: What a connection counts. Each becomes a signal of the device.
    counter_names: ClassVar[tuple[str, ...]] = ()

    url: str
    profile: str | None = None
    """A name from `cosim profiles`, or a file. The keys here extend its keys."""
    points_file: str | None = None
    """A CSV file with a row for each point."""
    timeout: PositiveDuration = 1.0
    """How long to wait for one answer, in wall time."""
    stale_after: PositiveDuration = 3.0
    """The age, in wall time, at which a reading turns stale."""
    hold_for: Duration = 0.0
    """How long a lost device's last values still count, in simulated time."""
    on_lost: Literal["wait", "model", "trip"] = "wait"
    """After that: go on without its values, with its units' models, or trip."""
    points: dict[str, Any] = Field(default_factory=dict)

    @field_validator("url")
    @classmethod
    def _is_complete(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("must not hold a user or password, which would end up in the run folder")
        cls.check_url(url)
        return url

    @classmethod
    def check_url(cls, url: str) -> None:
        parts = urlsplit(url)
        try:
            complete = parts.hostname and parts.port != 0 and (parts.port or cls.default_port)
        except ValueError:
            complete = False
        if not complete:
            example = join_url(parts.scheme, "127.0.0.1", cls.default_port or 12000)
            raise ValueError(f"needs a host and a port up to 65535, like {example}")

    @property
    def scheme(self) -> str:
        return scheme_of(self.url)

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return str(parts.hostname), parts.port or self.default_port or 0

    @property
    def endpoint(self) -> tuple[Any, ...]:
        """Devices with the same endpoint share one emulated server."""
        return self.scheme, *self.address

    def conflicts(self) -> list[tuple[tuple[str, ...], str]]:
        """Keys that cannot stand beside each other, each as its path in the device and what is wrong."""
        return []

    def clash_with(self, other: "Device") -> str:
        """What keeps this device from sharing its endpoint with an earlier one, if anything."""
        return ""

    def advice(self) -> list[str]:
        """What `check` should mention without refusing the file."""
        return []


def scheme_of(url: Any) -> str:
    return str(url).partition("://")[0].lower()


def join_url(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
