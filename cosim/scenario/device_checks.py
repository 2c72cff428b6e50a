"""The `devices:` and `servers:` sections, checked against each other and against the signals that they take."""

from collections.abc import Iterable, Iterator
from typing import Any

from adapters.modbus.settings import ModbusDevice
from adapters.opcua.settings import OpcUaDevice
from adapters.settings import Device, Point
from cosim.agents.reserves.keeper import SIGNALS as RESERVE_SIGNALS
from cosim.agents.reserves.keeper import UNIT_SIGNALS
from cosim.agents.trust.forecasts import MOST_DISTANCES
from cosim.errors import suggest
from cosim.scenario.built_in import figures_of, kind_of, unit_figures_of
from cosim.scenario.document import Document, KeyPath
from cosim.scenario.grid import GRID_SIGNALS, bus_signals, no_such_bus
from cosim.scenario.settings import ScenarioSettings
from grid_models.grid import Grid
from hil.spec import RigSpec

#: The first part of the signals that are not a unit's or a device's.
_RESERVED = ("bus", "clock", "grid", "scheduler", "series")
_CLIENT_KEYS = ("security", "user", "password_env", "subscribe", "shared_connection", "single_writes")


def as_served(server: Device) -> Device:
    """A client may write what is not published, where the protocol lets it."""
    points = {
        name: point
        if point.source or getattr(point, "table", "") in ("input", "discrete")
        else point.model_copy(update={"access": "read_write"})
        for name, point in server.points.items()
    }
    return server.model_copy(update={"points": points})


def check_fits(document: Document, path: KeyPath, point: Point, values: Iterable[float], what: str) -> None:
    try:
        for value in values:
            point.check_fits(value)
    except ValueError as error:
        document.add(path, f"it cannot hold {what}: {error}; correct `type` or `scale`")


class DeviceChecks:
    def __init__(self, document: Document, settings: ScenarioSettings, grid: Grid | None, rig: RigSpec) -> None:
        self._document, self._settings, self._grid, self._rig = document, settings, grid, rig
        self._bound = {ref for unit in rig.units.values() for ref in unit.points.values()}

    def run(self) -> None:
        self._check_names()
        for part, owners in (("devices", self._rig.devices), ("servers", self._rig.servers)):
            earlier: dict[Any, list[tuple[str, Device]]] = {}
            for name, device in owners.items():
                path: KeyPath = (part, name)
                if not device.points and not self._document.is_faulty(*path):
                    self._document.note(path, "it has no points; add `points`, a `profile` or a `points_file`")
                for keys, conflict in device.conflicts():
                    if not self._document.is_faulty(*path, *keys[:1]) or len(keys) > 1:
                        self._document.add((*path, *keys), conflict)
                for advice in device.advice():
                    self._document.note(path, advice)
                for other_name, other in earlier.setdefault(device.endpoint, []):
                    if (
                        clash := "each server needs an address of its own"
                        if part == "servers"
                        else device.clash_with(other)
                    ):
                        self._document.add((*path, "url"), f"{other_name} is here too, and {clash}")
                earlier[device.endpoint].append((name, device))
                if part == "servers":
                    self._check_server(path, device)
                for point_name, point in device.points.items():
                    if not self._document.is_faulty(*path, "points", point_name):
                        self._check_point((*path, "points", point_name), point)

    def check_signal(self, path: KeyPath, signal: str) -> None:
        if self._grid:
            self._check_source(path, signal, self._grid, of_device=False)

    def _check_names(self) -> None:
        settings, seen = self._settings, dict[str, str]()
        owners = {"devices": settings.devices, "servers": settings.servers}
        paths: list[KeyPath] = [
            (part, name) for part in (*owners, "units", "series") for name in getattr(settings, part)
        ]
        paths += [
            (part, name, "points", key) for part in owners for name, d in owners[part].items() for key in d.points
        ]
        for path in paths:
            part, name = str(path[0]), str(path[-1])
            if "." in name or not name or not name.isprintable():
                self._document.add(path, "a name must be printable and have no dot, which separates a signal's parts")
            elif len(path) > 2:
                if name in owners[part][str(path[1])].counter_names:
                    self._document.add(path, "a counter of this device has that name; choose another")
            elif part != "series" and name in _RESERVED:
                self._document.add(path, f"'{name}' starts the names of built-in signals; choose another name")
            elif part != "series" and (first := seen.setdefault(name, part)) != part:
                self._document.add(path, f"a {first[:-1]} has this name too, and their signals would mix; rename one")

    def _check_server(self, path: KeyPath, server: Device) -> None:
        if not isinstance(server, ModbusDevice | OpcUaDevice):
            return self._document.add((*path, "url"), "a server speaks Modbus or OPC UA; list this under `devices`")
        for key in server.model_fields_set.intersection(_CLIENT_KEYS):
            self._document.add((*path, key), "applies only to a device: a server has no access control; remove it")
        for name, point in server.points.items():
            if point.source and point.writable:
                self._document.add((*path, "points", name), "a client cannot write a published signal; remove `access`")
            elif not point.source and not point.writable:
                self._document.add(
                    (*path, "points", name), "a client cannot write this table; add a `source`, or use holding"
                )
            elif not point.source and point.model_fields_set & {"bit", "one_of", "command"}:
                self._document.add(
                    (*path, "points", name), "an input is a whole value; remove `bit`, `one_of` or `command`"
                )
        return None

    def _check_point(self, path: KeyPath, point: Point) -> None:
        add, of_device = self._document.add, path[0] == "devices"
        if point.measures and (not of_device or point.writable or (path[1], path[3]) in self._bound):
            add((*path, "measures"), "applies only to a device's point that is read, and that no unit binds")
        elif point.measures and not point.measures.startswith("bus."):
            add((*path, "measures"), f"'{point.measures}' is not a signal of a bus; write it like bus.9.vm_pu")
        elif point.measures and self._grid:
            self._check_source((*path, "measures"), point.measures, self._grid, of_device)
        if point.heartbeat:
            if not (of_device and point.writable) or point.source:
                add((*path, "heartbeat"), "a heartbeat is a device's point with `access: write` and no `source`")
            check_fits(
                self._document, path, point, (0, 1 if point.heartbeat == "toggle" else 2**15 - 1), "its heartbeat"
            )
        elif point.source is None:
            for key in {"min", "max", "safe"} & point.model_fields_set:
                add((*path, key), "applies only with a `source`; a setpoint's limits are keys of its unit")
            unused = (path[1], path[3]) not in self._bound and self._settings.units and not point.is_command
            if of_device and point.access == "write" and unused and not self._settings.devices[str(path[1])].profile:
                self._document.note(path, "nothing writes this point: no unit binds it and it has no `source`")
        if point.source is None:
            return
        if of_device and not point.writable:
            add(path, "a point with a `source` is written; add `access: write`")
        if point.min is not None and point.max is not None and point.min > point.max:
            add((*path, "min"), f"{point.min:g} is above max {point.max:g}; swap or correct them")
        bounds = [value for value in (point.min, point.max, point.safe) if value is not None]
        check_fits(self._document, path, point, bounds, "min, max or safe")
        if self._grid:
            self._check_source((*path, "source"), point.source, self._grid, of_device)

    def _check_source(self, path: KeyPath, source: str, grid: Grid, of_device: bool) -> None:
        """A device takes only the grid's results: anything else could be a setpoint that no guard has seen."""
        bus = source.removeprefix("bus.").rpartition(".")[0]
        if not source.startswith("bus."):
            known = [f"grid.{name}" for name in GRID_SIGNALS] + [f"bus.NAME.{name}" for name in bus_signals(grid)]
            known += [] if of_device else self._other_signals()
        elif bus in grid.bus_positions:
            known = [f"bus.{bus}.{name}" for name in bus_signals(grid)]
        else:
            return self._document.add(path, no_such_bus(grid, bus))
        if source not in known:
            what = "a grid result" if of_device else "a signal that holds a number"
            self._document.add(path, f"'{source}' is not {what}; {suggest(source, known)}")
        return None

    def _other_signals(self) -> Iterator[str]:
        scheduler = self._settings.scheduler
        yield from ("clock.lateness_ms", "clock.overrun", "grid.violations")
        kind, reserves = kind_of(scheduler.type if scheduler else ""), self._settings.reserves is not None
        own = [
            *(figures_of(scheduler) if scheduler else ()),
            *RESERVE_SIGNALS * reserves,
            *["planning"] * bool(scheduler),
        ]
        own += [
            f"{name}_{side}_kw"
            for name in (scheduler.products if scheduler else ())
            for side in ("target", "delivered")
        ]
        if scheduler and scheduler.demand:
            own += ["demand_kw", "imbalance_kw", "forecast_kw", "expected_kw"]
            own += [f"forecast_trust_{ahead + 1}" for ahead in range(min(scheduler.horizon, MOST_DISTANCES))]
        yield from (f"scheduler.{name}" for name in own)
        dispatched = ["p_set_kw", "p_plan_kw", "p_expected_kw", "trust_signed", "trust_abs"]
        dispatched += [
            *["reward"] * kind.auctions,
            *UNIT_SIGNALS * reserves,
            *(unit_figures_of(scheduler) if scheduler else ()),
        ]
        yield from (f"series.{name}" for name in self._settings.series)
        yield from (f"{owner}.{point}" for owner, point in self._rig.recorded_points())
        for name, unit in self._rig.units.items():
            spec = unit.spec
            signals = ["p_kw", "q_kvar", *dispatched * unit.dispatchable]
            if spec:
                signals += ["cost_per_h", *["fuel_l_per_h"] * bool(spec.fuel)]
                signals += ["heat_kw", "heat_demand_kw", "heat_unmet_kw", "store_kwh"] * bool(spec.heat)
                signals += ["store_kwh", *["unmet_kwh"] * spec.draws] * bool(spec.cells)
            yield from (f"{name}.{signal}" for signal in signals)
