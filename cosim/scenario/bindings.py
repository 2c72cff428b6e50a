"""The `units:` section, bound to the grid's buses and the devices' points."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property

from adapters.settings import Point
from cosim.errors import closest, suggest
from cosim.scenario.device_checks import DeviceChecks, as_served, check_fits
from cosim.scenario.document import Document, KeyPath
from cosim.scenario.grid import no_such_bus
from cosim.scenario.safety_checks import resolve_faults, resolve_safety
from cosim.scenario.settings import ScenarioSettings
from cosim.scenario.unit_parts import SafeSettings
from cosim.scenario.units import ChpSettings, HeaterSettings, MachineSettings, SeriesUnitSettings, UnitSettings
from grid_models.files import is_named_grid
from grid_models.grid import Grid
from grid_models.profile import Profile, add_up
from grid_models.units.spec import UnitSpec
from grid_models.weather import house_demand_kw, synthetic
from hil.playback import Recording
from hil.spec import READ_ROLES, WRITE_ROLES, Hosted, PointRef, RigSpec, RigUnit

_HEAT_ROLES = ("heat_kw", "store_kwh")


def series_exists(document: Document, settings: ScenarioSettings, path: KeyPath, name: str | None) -> bool:
    if name is not None and name not in settings.series and not document.is_faulty("series", name):
        document.add(path, f"there is no series '{name}'; {suggest(name, settings.series)}")
    return name in settings.series


class Binder:
    def __init__(
        self,
        document: Document,
        settings: ScenarioSettings,
        grid: Grid | None,
        series: Mapping[str, Profile],
        start: datetime,
        recordings: dict[str, Recording],
    ) -> None:
        self._start, self._recordings = start, recordings
        self._document, self._settings, self._grid, self._series = document, settings, grid, series
        self._servers = {name: as_served(server) for name, server in settings.servers.items()}
        self._owners = self._servers | settings.devices
        self._driver_of: dict[PointRef, str] = {}

    def rig(self) -> RigSpec:
        settings = self._settings
        units = {name: self._unit(name, unit) for name, unit in settings.units.items()}
        rig = RigSpec(dict(settings.devices), units, settings.step or 1.0, settings.seed, self._servers)
        rig = replace(rig, recordings=self._recordings)
        checks = DeviceChecks(self._document, settings, self._grid, rig)
        checks.run()
        safety = resolve_safety(self._document, settings, rig, checks.check_signal)
        return replace(
            rig, safety=safety, faults=resolve_faults(self._document, settings, rig), hosted=self._hosted(rig)
        )

    def _hosted(self, rig: RigSpec) -> Hosted | None:
        grid, units, points = self._settings.grid, self._settings.units, rig.without_recordings().measuring_points()
        if not (grid and points):
            return None
        unseen = [name for name, unit in rig.units.items() if not unit.points] + ["the profiles"] * bool(grid.profiles)
        if unseen:
            message = f"a simulator's own grid lacks {', '.join(unseen[:5])}, so its values will differ from ours"
            self._document.note((*self._path_of(next(iter(points))), "measures"), message)
        model = grid.model
        model = model if is_named_grid(model) else str(self._document.file_at(("grid", "model"), model).resolve())
        return Hosted(model, grid.engine, {name: (unit.bus, unit.phase, unit.scale) for name, unit in units.items()})

    def _unit(self, name: str, unit: UnitSettings) -> RigUnit:
        path: KeyPath = ("units", name)
        if self._grid and unit.bus not in self._grid.bus_positions:
            self._document.add((*path, "bus"), no_such_bus(self._grid, unit.bus))
        if self._grid and unit.phase and not self._grid.unbalanced:
            self._document.add(
                (*path, "phase"), f"{self._grid.name} is balanced and has no single phases; remove this key"
            )
        points = self._bind(name, unit)
        offered_kw = self._recorded_kw(path, points)
        if isinstance(unit, SeriesUnitSettings):
            if unit.series is None and not (unit.device or unit.points or self._document.is_faulty(*path)):
                self._document.add(path, f"a {unit.type} needs a `device` to read or a `series` to follow")
            series_exists(self._document, self._settings, (*path, "forecast"), unit.forecast)
            if series := self._profile((*path, "series"), unit.series):
                offered_kw = series.times(unit.gain)
        if not isinstance(unit, MachineSettings):
            return RigUnit(None, points, stand_in_kw=offered_kw)
        midnight = self._start.replace(hour=0, minute=0, second=0, microsecond=0)
        spec, safe = unit.spec((self._start - midnight).total_seconds()), unit.safe or SafeSettings()
        self._check_ranges(path, unit, spec, points)
        if unit.safe is None and "p_set_kw" in points and not self._document.is_faulty(*path):
            self._document.note(path, "arming will need its safe state; add `safe: {p_kw: 0}`")
        return RigUnit(
            spec,
            points,
            spec.sign * safe.p_kw + 0.0,
            safe.ramp,
            safe.within,
            self._heat_demand(name, unit) if isinstance(unit, HeaterSettings) else Profile.constant(0.0),
            offered_kw if spec.curtailed else None,
            self._request((*path, "request"), unit.request),
        )

    def _recorded_kw(self, path: KeyPath, points: dict[str, PointRef]) -> Profile | None:
        """What `plan` and `validate` take for a unit whose device is a recording."""
        recorded = {device in self._recordings for device, _ in points.values()}
        if len(recorded) > 1:
            self._document.add(
                path, "its points lie on a recording and on a real device; bind them to one or the other"
            )
        device, point = points.get("p_kw", ("", ""))
        if device not in self._recordings or point not in self._recordings[device].channels:
            return None
        return self._recordings[device].profile(point, self._until_s)

    def _heat_demand(self, name: str, unit: HeaterSettings) -> Profile:
        path: KeyPath = ("units", name)
        parts = [self._profile((*path, "heat_demand"), unit.heat_demand)]
        if house := unit.house:
            weather = self._profile((*path, "house", "weather"), house.weather) or self._temperature
            seed, needs = f"{self._settings.seed}/{name}", (house.loss_kw_per_k, house.indoor_c, house.hot_water_kwh)
            parts.append(house_demand_kw(weather, *needs, self._start, self._until_s, seed))
        elif unit.heat_demand is None and not self._document.is_faulty(*path):
            self._document.add((*path, "heat_demand"), "this key is required; add it, or a `house`")
        return add_up([part for part in parts if part])

    @property
    def _until_s(self) -> float:
        scheduler = self._settings.scheduler
        return (self._settings.duration or 0.0) + (scheduler.period * scheduler.horizon if scheduler else 0.0)

    @cached_property
    def _temperature(self) -> Profile:
        return synthetic("temperature", self._start, self._until_s, self._settings.seed)

    def _profile(self, path: KeyPath, name: str | None) -> Profile | None:
        return self._series.get(str(name)) if series_exists(self._document, self._settings, path, name) else None

    def _check_ranges(self, path: KeyPath, unit: MachineSettings, spec: UnitSpec, points: dict[str, PointRef]) -> None:
        add = self._document.add
        if spec.p_min_kw > spec.p_max_kw:
            add(
                (*path, "p_min_kw"),
                f"{spec.p_min_kw:g} is above p_max_kw {unit.p_max_kw:g}; swap or correct them",
            )
        else:
            for key, p_kw in (
                (("safe", "p_kw"), unit.safe and unit.safe.p_kw),
                (("initial_kw",), abs(spec.initial_kw)),
            ):
                if p_kw and not spec.p_min_kw <= p_kw <= unit.p_max_kw:
                    add((*path, *key), f"must be 0 or within the band, {spec.p_min_kw:g} to {unit.p_max_kw:g} kW")
        if isinstance(unit, ChpSettings) and (unit.heat_min_kw or 0) > unit.heat_max_kw:
            add((*path, "heat_min_kw"), f"is above heat_max_kw {unit.heat_max_kw:g}; swap or correct them")
        if spec.cells and spec.cells.stay_s * spec.p_max_kw * spec.cells.efficiency < 3600 * spec.cells.capacity_kwh:
            self._document.note((*path, "energy_kwh"), "it cannot charge this much between arrival and departure")
        for role in ("p_kw", "p_set_kw"):
            if role in points and not self._document.is_faulty(*path, "p_max_kw"):
                check_fits(
                    self._document,
                    self._path_of(points[role]),
                    self._point(points[role]),
                    (0.0, *spec.band_kw),
                    f"the band of {path[1]}",
                )
        if "p_set_kw" in points and (point := self._point(points["p_set_kw"])).whole_numbers:
            low, high = sorted(point.to_raw(p_kw) for p_kw in spec.band_kw)
            if (high + 1e-6) // 1 < low - 1e-6:
                add(
                    self._path_of(points["p_set_kw"]),
                    f"no whole count lies in the band of {path[1]}; correct `scale`",
                )

    def _bind(self, name: str, unit: UnitSettings) -> dict[str, PointRef]:
        path: KeyPath = ("units", name)
        lacking = (
            ()
            if isinstance(unit, HeaterSettings)
            else _HEAT_ROLES[:1]
            if unit.type in ("battery", "ev")
            else _HEAT_ROLES
        )
        roles = [role for role in (*READ_ROLES, *WRITE_ROLES) if role not in lacking]
        roles = roles if isinstance(unit, MachineSettings) else roles[:2]
        if unit.device is None and not unit.points:
            return {}
        if unit.device is not None and not self._has_device((*path, "device"), unit.device):
            return {}
        own = self._owners[unit.device].points if unit.device else {}
        points = {role: (str(unit.device), role) for role in roles if role in own}
        for role, target in unit.points.items():
            device, _, point = target.rpartition(".")
            if role not in roles:
                self._document.add((*path, "points", role), f"a {unit.type} has no such point; {suggest(role, roles)}")
            elif ref := self._find_point((*path, "points", role), device or unit.device, point):
                points[role] = ref
        for role, ref in points.items():
            self._check_role(name, role, ref)
        for point in own:
            meant = closest(point, [role for role in roles if role not in points])
            if meant in ("fault", "ready", "running", "run") and point not in unit.points.values():
                self._document.note(
                    (*path, "device"), f"{unit.device}.{point} is not bound; if it is the unit's {meant}, call it that"
                )
        named = [unit.device, *(target.rpartition(".")[0] for target in unit.points.values())]
        if not self._document.is_faulty(*path, "points") and not any(
            self._document.is_faulty("devices", str(each)) for each in named
        ):
            self._check_complete(path, unit, points, [point for point in own if point not in roles])
        return points

    def _has_device(self, path: KeyPath, name: str) -> bool:
        if name not in self._owners and not any(
            self._document.is_faulty(part, name) for part in ("devices", "servers")
        ):
            self._document.add(path, f"there is no device '{name}'; {suggest(name, self._owners)}")
        return name in self._owners

    def _find_point(self, path: KeyPath, device: str | None, point: str) -> PointRef | None:
        if device is None:
            self._document.add(path, f"name the device too, as DEVICE.{point}")
        elif self._has_device(path, device):
            if point in (known := self._owners[device].points):
                return device, point
            self._document.add(path, f"{device} has no usable point '{point}'; {suggest(point, known)}")
        return None

    def _check_role(self, unit: str, role: str, ref: PointRef) -> None:
        point, path = self._point(ref), self._path_of(ref)
        if self._document.is_faulty(*path):
            return
        if ref[0] in self._servers:
            if point.source or isinstance(self._settings.units[unit], MachineSettings):
                self._document.add(
                    path, f"{unit} cannot bind this: a server has inputs for a meter, or for a `request`"
                )
        elif point.is_command and role != "run":
            self._document.add(path, f"a `command` starts and stops; bind it as `run`, not as {role}")
        elif role in READ_ROLES and not point.readable:
            self._document.add(path, f"{unit} reads its {role} here; remove `access: write`")
        elif role in WRITE_ROLES and not point.writable:
            self._document.add(path, f"{unit} writes its {role} here; add `access: write`")
        elif role in WRITE_ROLES and (point.source or point.heartbeat):
            self._document.add((*path, "source"), f"{unit} writes its {role} here; remove `source` or `heartbeat`")
        elif (other := self._driver_of.setdefault(ref, unit)) != unit:
            self._document.add(
                ("units", unit, "device"),
                f"{other} is bound to {'.'.join(ref)} too; give each its own `points`",
            )

    def _check_complete(
        self, path: KeyPath, unit: UnitSettings, points: dict[str, PointRef], unbound: list[str]
    ) -> None:
        key = (*path, "device" if unit.device else "points")

        def missing(role: str) -> str:
            other = f"bind one with `points: {{{role}: NAME}}` ({suggest(role, unbound)})" if unbound else "bind one"
            return f"it has no point {role}; add one to the device, or {other}"

        if "p_kw" not in points:
            self._document.add(key, missing("p_kw"))
        if isinstance(unit, MachineSettings) and "p_set_kw" not in points:
            tell = self._document.add if self._settings.scheduler or unit.request else self._document.note
            tell((*path, "points"), f"the unit cannot be dispatched: {missing('p_set_kw')}")
        elif "run" in points and points["run"][0] != points["p_set_kw"][0]:
            self._document.add(key, "`run` and `p_set_kw` must be points of one device")

    def _request(self, path: KeyPath, name: str | None) -> PointRef | None:
        if name is None or self._document.is_faulty("servers"):
            return None
        inputs = {
            f"{server}.{key}": (server, key)
            for server, each in self._servers.items()
            for key, point in each.points.items()
            if not point.source
        }
        if name not in inputs:
            self._document.add(path, f"'{name}' is not an input of one of the `servers`; {suggest(name, inputs)}")
        return inputs.get(name)

    def _point(self, ref: PointRef) -> Point:
        return self._owners[ref[0]].points[ref[1]]

    def _path_of(self, ref: PointRef) -> KeyPath:
        return "servers" if ref[0] in self._servers else "devices", ref[0], "points", ref[1]
