"""The rig as plain data, which also travels to the I/O process and the emulator as JSON."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from pydantic import TypeAdapter

from adapters.protocols import parse_device
from adapters.settings import Device, Point
from grid_models.profile import Profile
from grid_models.units.spec import UnitSpec
from hil.faults import Fault
from hil.playback import Recording
from hil.trips import Limit

Mode = Literal["model", "emulated", "live"]
#: A device's name and the name of one of its points.
PointRef = tuple[str, str]

#: The points that a unit binds by name.
READ_ROLES = ("p_kw", "q_kvar", "running", "fault", "ready", "heat_kw", "store_kwh")
WRITE_ROLES = ("p_set_kw", "run")


@dataclass(frozen=True)
class RigUnit:
    spec: UnitSpec | None  #: None for a unit that is only measured
    points: dict[str, PointRef] = field(default_factory=dict)
    safe_kw: float = 0.0
    ramp_to_safe: bool = True
    safe_within_s: float = 10.0
    heat_demand_kw: Profile = field(default_factory=lambda: Profile.constant(0.0))
    stand_in_kw: Profile | None = None  #: a measured unit's power where there is no real device; what PV is offered
    request: PointRef | None = None  #: a server's input that outranks the scheduler while it is fresh

    @property
    def dispatchable(self) -> bool:
        return self.spec is not None and (not self.points or "p_set_kw" in self.points)


@dataclass(frozen=True)
class Safety:
    limits: tuple[Limit, ...] = ()
    watchdog_s: float | None = None
    max_overruns: int | None = None


@dataclass(frozen=True)
class Hosted:
    """What an emulated simulator needs to solve the grid itself."""

    model: str
    engine: str
    places: dict[str, tuple[str, str | None, float]]  #: each unit's bus, phase and scale


@dataclass(frozen=True)
class RigSpec:
    devices: dict[str, Device]
    units: dict[str, RigUnit]
    step_s: float
    seed: int
    #: What we serve to others. A point with a `source` is published, and a client may write the rest.
    servers: dict[str, Device] = field(default_factory=dict)
    safety: Safety = Safety()
    faults: tuple[Fault, ...] = ()
    hosted: Hosted | None = None
    recordings: dict[str, Recording] = field(default_factory=dict)  #: the devices that are files

    @property
    def faults_on_devices(self) -> list[Fault]:
        """Those that have no effect in `live` mode."""
        models = {name for name, unit in self.units.items() if not unit.points}
        return [fault for fault in self.faults if fault.target.partition(".")[0] not in models]

    def point(self, ref: PointRef) -> Point:
        return (self.devices.get(ref[0]) or self.servers[ref[0]]).points[ref[1]]

    def recorded_points(self) -> dict[PointRef, float]:
        """Every point of a device and every input of a server, with the age at which it turns stale."""
        return {
            (owner, name): settings.stale_after + (point.every or 0.0)
            for owner, settings in (self.devices | self.servers).items()
            for name, point in settings.points.items()
            if owner in self.devices or not point.source
        }

    def measuring_points(self) -> dict[PointRef, str]:
        devices = self.devices.items()
        return {(device, name): p.measures for device, each in devices for name, p in each.points.items() if p.measures}

    def without_recordings(self) -> "RigSpec":
        return self.without(self.recordings)

    def without(self, names: Iterable[str]) -> "RigSpec":
        """Units, devices and servers; and the units and faults on those."""
        gone = set(names)
        gone |= {name for name, unit in self.units.items() if any(ref[0] in gone for ref in unit.points.values())}
        devices = {name: device for name, device in self.devices.items() if name not in gone}
        units = {name: unit for name, unit in self.units.items() if name not in gone}
        faults = tuple(fault for fault in self.faults if fault.target.partition(".")[0] not in gone)
        servers = {name: server for name, server in self.servers.items() if name not in gone}
        recordings = {name: each for name, each in self.recordings.items() if name not in gone}
        hosted = self.hosted if any(p.measures for each in devices.values() for p in each.points.values()) else None
        return RigSpec(devices, units, self.step_s, self.seed, servers, self.safety, faults, hosted, recordings)

    def bound_only(self) -> "RigSpec":
        return replace(self, units={name: unit for name, unit in self.units.items() if unit.points})

    def to_json(self) -> dict[str, Any]:
        devices, servers = (
            {name: each.model_dump(mode="json") for name, each in part.items()} for part in (self.devices, self.servers)
        )
        units = {name: asdict(unit) for name, unit in self.units.items()}
        plain = {
            "step_s": self.step_s,
            "seed": self.seed,
            "safety": asdict(self.safety),
            "faults": list(map(asdict, self.faults)),
            "hosted": self.hosted and asdict(self.hosted),
        }
        return {"devices": devices, "servers": servers, "units": units, **plain}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "RigSpec":
        devices, servers = (
            {name: parse_device(settings) for name, settings in data[part].items()} for part in ("devices", "servers")
        )
        units = TypeAdapter(dict[str, RigUnit]).validate_python(data["units"])
        safety, faults = TypeAdapter(tuple[Safety, tuple[Fault, ...]]).validate_python((data["safety"], data["faults"]))
        hosted = data["hosted"] and TypeAdapter(Hosted).validate_python(data["hosted"])
        return cls(devices, units, data["step_s"], data["seed"], servers, safety, faults, hosted)


def event(kind: str, message: str, **fields: Any) -> dict[str, Any]:
    return {"kind": kind, "message": message, **fields}
