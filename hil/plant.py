"""Unit models behind device points: the whole rig in `model` mode, and what the emulator serves."""

from functools import cached_property
from typing import TYPE_CHECKING

from grid_models.units.machine import Machine
from hil.faults import Distortion, active
from hil.spec import READ_ROLES, PointRef, RigSpec

if TYPE_CHECKING:
    from hil.hosted_grid import HostedGrid


class Plant:
    def __init__(self, spec: RigSpec) -> None:
        self._spec = spec
        self.time_s = 0.0
        self.machines = {
            name: Machine(
                unit.spec,
                f"{spec.seed}/{name}",
                unit.heat_demand_kw.at,
                unit.stand_in_kw.at if unit.stand_in_kw else None,
            )
            for name, unit in spec.units.items()
            if unit.spec
        }
        self.written: dict[PointRef, float] = {}
        self._unit_of = {ref: name for name, unit in spec.units.items() for ref in unit.points.values()}
        self._distortion = Distortion(spec.faults, spec.seed)
        self._edges_s = sorted({edge for fault in spec.faults for edge in (fault.at_s, fault.until_s)}, reverse=True)
        for name, machine in self.machines.items():
            if machine.spec.initial_kw:
                self.command(name, machine.spec.initial_kw)

    def advance_to(self, time_s: float) -> None:
        while self._edges_s and self._edges_s[-1] <= time_s:
            self._run_until(self._edges_s.pop())
            self._apply_faults()
        self._run_until(time_s)

    def command(self, name: str, p_kw: float) -> None:
        """Set a unit directly, and show that in its points."""
        self.machines[name].setpoint_kw = p_kw
        points = self._spec.units[name].points
        for role, value in (("p_set_kw", p_kw), ("run", float(p_kw != 0))):
            if role in points:
                self.written[points[role]] = value

    def write(self, ref: PointRef, value: float) -> None:
        """A client has written a point. With a `run` point, that starts and stops the unit."""
        self.written[ref] = value
        name = self._unit_of.get(ref, "")
        if name in self.machines and "p_set_kw" in (points := self._spec.units[name].points):
            machine = self.machines[name]
            machine.setpoint_kw = self.written.get(points["p_set_kw"], 0.0)
            if "run" in points:
                running = bool(self.written.get(points["run"]))
                machine.setpoint_kw = machine.spec.clamp(machine.setpoint_kw) if running else 0.0

    def measurements(self, name: str) -> dict[str, float]:
        """A unit's value for each role that it can report."""
        unit, machine = self._spec.units[name], self.machines.get(name)
        if machine is None:
            values = {"p_kw": unit.stand_in_kw.at(self.time_s), "q_kvar": 0.0} if unit.stand_in_kw else {}
        else:
            broken = machine.state == "broken"
            values = {"p_kw": machine.p_kw, "q_kvar": 0.0, "running": float(machine.on_line)}
            values |= {"fault": float(broken), "ready": float(not broken)}
            if machine.store:
                values |= {"heat_kw": machine.spec.heat_kw(machine.p_kw), "store_kwh": machine.store.content_kwh}
            if machine.cells:
                present = machine.cells.spec.is_present(self.time_s)
                values |= {"store_kwh": machine.cells.content_kwh, "ready": float(present and not broken)}
        for role in values if self._distortion.targets else ():
            names = f"{name}.{role}", ".".join(unit.points.get(role, ()))
            values[role] = self._distortion.apply(names, values[role], self.time_s)
        return values

    def driven_points(self) -> dict[PointRef, float]:
        """The value of every point that a unit or the grid gives, or that a fault acts on."""
        of_grid = self._grid.measure({name: self._p_kw(name) for name in self._grid.units}) if self._grid else {}
        disturbed = of_grid | {
            (device, name): self._distortion.apply(
                [f"{device}.{name}"], of_grid.get((device, name), point.emulate), self.time_s
            )
            for device, settings in (self._spec.devices.items() if self._distortion.targets else ())
            for name, point in settings.points.items()
            if f"{device}.{name}" in self._distortion.targets and (device, name) not in self._unit_of
        }
        return disturbed | {
            unit.points[role]: value
            for name, unit in self._spec.units.items()
            if unit.points
            for role, value in self.measurements(name).items()
            if role in READ_ROLES and role in unit.points
        }

    def resting_points(self) -> dict[PointRef, float]:
        """What every point holds before a unit or a client has set it."""
        devices = self._spec.devices.items()
        return {(device, name): p.emulate for device, settings in devices for name, p in settings.points.items()}

    @cached_property
    def _grid(self) -> "HostedGrid | None":
        if self._spec.hosted is None:
            return None
        from hil.hosted_grid import HostedGrid  # pandapower takes seconds to import

        return HostedGrid(self._spec)

    def _p_kw(self, name: str) -> float:
        series = self._spec.units[name].stand_in_kw
        return self.machines[name].p_kw if name in self.machines else series.at(self.time_s) if series else 0.0

    def _run_until(self, time_s: float) -> None:
        self.time_s = max(time_s, self.time_s)
        for machine in self.machines.values():
            machine.advance_to(self.time_s)

    def _apply_faults(self) -> None:
        faults, time_s = self._spec.faults, self.time_s
        restarting = {fault.target for fault in active(faults, ["restart"], self._spec.devices, time_s)}
        self.written = {ref: value for ref, value in self.written.items() if ref[0] not in restarting}
        for name, machine in self.machines.items():
            weakest = min(active(faults, ["under-delivery"], [name], time_s), key=lambda f: f.amount, default=None)
            machine.delivered_shares = weakest.shares if weakest else (1.0, 1.0)
            for fault in active(faults, ["breakdown"], [name], time_s):
                machine.break_down(fault.until_s)
            if self._spec.units[name].points.get("p_set_kw", ("",))[0] in restarting:
                machine.lose_control()
