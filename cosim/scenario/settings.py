"""The keys of a scenario file."""

import math
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Union

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    WithJsonSchema,
)

from adapters.protocols import protocols
from adapters.settings import Device, Integer, Number, PositiveDuration, Section, scheme_of
from cosim.scenario.agent_settings import ReserveSettings, SchedulerSettings, TrustSettings
from cosim.scenario.file_settings import Moment, SeriesSettings, Zone
from cosim.scenario.fleets import FleetSettings
from cosim.scenario.recorded_settings import SCHEME, RecordedDevice
from cosim.scenario.remote_settings import RemoteSettings
from cosim.scenario.safety import FaultSettings, SafetySettings
from cosim.scenario.unit_parts import Positive
from cosim.scenario.units import UNIT_TYPES, UnitSettings

#: Each kind of device once, under the first of its URL schemes.
_FIRST_SCHEMES = {protocol.settings: scheme for scheme, protocol in reversed(protocols().items())}
DEVICE_TYPES = {scheme: settings for settings, scheme in _FIRST_SCHEMES.items()} | {SCHEME: RecordedDevice}
_KIND_OF_SCHEME = {scheme: _FIRST_SCHEMES[protocol.settings] for scheme, protocol in protocols().items()}
_KIND_OF_SCHEME[SCHEME] = SCHEME


def parse_speed(value: Any) -> float | Literal["max"]:
    if value == "max":
        return "max"
    try:
        if not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"'{value}' is not a speed; write a factor above 0, or max")


def tag(name: str) -> str:
    """How the member of a union shows in the path of a validation error."""
    return f"<{name}>"


def _one_of(classes: Mapping[str, type], name_of: Callable[[Mapping[str, Any]], Any]) -> Any:
    def choose(value: Any) -> str | None:
        fields = vars(value) if isinstance(value, Section) else value
        return tag(name_of(fields)) if isinstance(fields, Mapping) else None

    members = tuple(Annotated[cls, Tag(tag(name))] for name, cls in classes.items())
    return Annotated[Union[members], Discriminator(choose)]  # noqa: UP007


if TYPE_CHECKING:
    AnyUnit = UnitSettings
    AnyDevice = Device
else:
    AnyUnit = _one_of(UNIT_TYPES, lambda unit: unit.get("type"))
    AnyDevice = _one_of(DEVICE_TYPES, lambda device: _KIND_OF_SCHEME.get(scheme_of(device.get("url"))))

_SPEED_SCHEMA = {"anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"const": "max"}]}
Speed = Annotated[float | Literal["max"], PlainValidator(parse_speed), WithJsonSchema(_SPEED_SCHEMA)]


class BusLimits(Section):
    vm_min_pu: Annotated[Number, Field(ge=0)] | None = None
    vm_max_pu: Positive | None = None
    unbalance_max_percent: Positive | None = None


class BranchLimits(Section):
    loading_max_percent: Positive | None = None
    max_i_a: Positive | None = None
    """A line's real rating, in place of the one in the grid."""


class ElementLimits(BusLimits, BranchLimits):
    pass


class LimitSettings(BusLimits):
    loading_max_percent: Positive | None = None
    cable_types: dict[str, BranchLimits] = Field(default_factory=dict)
    """By pandapower's `std_type`."""
    elements: dict[str, ElementLimits] = Field(default_factory=dict)
    """By `bus.NAME`, `line.NAME` or `trafo.NAME`."""


class GridSettings(Section):
    model: str
    """`ieee14`, `european-lv`, `simbench:CODE`, or the path of a grid file."""
    limits: LimitSettings = LimitSettings()
    profiles: str | None = None
    """Household profiles for `european-lv`: `synthetic`, or the folder of IEEE's. Default: constant loads."""
    engine: Literal["auto", "lightsim2grid", "power-grid-model", "pandapower"] = "auto"
    record_buses: tuple[str, ...] = ()
    """Buses to record beside those that have a unit."""


class ScenarioSettings(Section):
    """A cosim-bridge scenario."""

    version: Annotated[Literal[1], BeforeValidator(lambda version: 1 if version == "1" else version)]
    description: str = ""
    start: Moment | None = None
    """Default: the first time that all data files cover, else 2026-01-01T00:00."""
    timezone: Zone | None = None
    """Of times without an offset. Default: the offset of `start`, else UTC."""
    duration: PositiveDuration | None = None
    step: PositiveDuration | None = None
    seed: Annotated[Integer, Field(ge=0)] = 0
    speed: Speed | None = None
    """Simulated time per wall time in `emulated` mode."""
    grid: GridSettings | None = None
    series: dict[str, SeriesSettings] = Field(default_factory=dict)
    devices: dict[str, AnyDevice] = Field(default_factory=dict)
    servers: dict[str, AnyDevice] = Field(default_factory=dict)
    """Where a SCADA or a controller is the client."""
    units: dict[str, AnyUnit] = Field(default_factory=dict)
    fleets: dict[str, FleetSettings] = Field(default_factory=dict)
    """Many units of a kind, named NAME_1, NAME_2 and so on."""
    scheduler: SchedulerSettings | None = None
    trust: TrustSettings = TrustSettings()
    reserves: ReserveSettings | None = None
    """Turns on balancing between plans."""
    safety: SafetySettings = SafetySettings()
    faults: dict[str, FaultSettings] = Field(default_factory=dict)
    """By a name of your choice. They act on models and emulators."""
    remote: RemoteSettings = RemoteSettings()


def json_schema() -> dict[str, Any]:
    """For editors. A name may be written as a number, and a URL's scheme tells the kinds of device apart."""
    schema = ScenarioSettings.model_json_schema()
    definitions = schema["$defs"]
    for name, cls in DEVICE_TYPES.items():
        schemes = "|".join(re.escape(scheme) for scheme, kind in _KIND_OF_SCHEME.items() if kind == name)
        properties = definitions[cls.__name__]["properties"]
        properties["url"]["pattern"] = f"^({schemes})://".replace("\\-", "-")
        if isinstance(point := properties["points"].get("additionalProperties"), dict) and "$ref" in point:
            definitions[point["$ref"].rpartition("/")[2]].pop("required", None)  # a profile may supply any key
            properties["points"]["additionalProperties"] = {"anyOf": [point, {"type": "null"}]}
    for unit_class in UNIT_TYPES.values():
        definitions[unit_class.__name__]["properties"]["bus"]["type"] = ["string", "integer"]
        definitions[unit_class.__name__]["required"].remove("bus")  # a `household` gives it
    units = schema["properties"]["units"]  # a fleet's member has only the keys that differ
    units["additionalProperties"] = {"anyOf": [units["additionalProperties"], {"not": {"required": ["type"]}}]}
    definitions["GridSettings"]["properties"]["record_buses"]["items"]["type"] = ["string", "integer"]
    definitions["SeriesSettings"]["properties"]["column"]["anyOf"].append({"type": "integer"})
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
