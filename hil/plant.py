"""Unit models behind device points: the whole rig in `model` mode, and what the emulator serves."""

from grid_models.units.machine import Machine
from hil.spec import READ_ROLES, PointRef, RigSpec


class Plant:
    def __init__(self, spec: RigSpec) -> None:
        self._spec = spec
        self.time_s = 0.0
        self.machines = {
            name: Machine(unit.spec, f"{spec.seed}/{name}", unit.heat_demand_kw.at)
            for name, unit in spec.units.items()
            if unit.spec
        }
        self.written: dict[PointRef, float] = {}
        self._unit_of = {ref: name for name, unit in spec.units.items() for ref in unit.points.values()}

    def advance_to(self, time_s: float) -> None:
        self.time_s = max(time_s, self.time_s)
        for machine in self.machines.values():
            machine.advance_to(self.time_s)

    def write(self, ref: PointRef, value: float) -> None:
        """A client has written a point. With a `run` point, that starts and stops the unit."""
        self.written[ref] = value
        name = self._unit_of.get(ref, "")
        if name in self.machines and "p_set_kw" in (points := self._spec.units[name].points):
            machine = self.machines[name]
            machine.setpoint_kw = self.written.get(points["p_set_kw"], 0.0)
            if "run" in points:
                running = bool(self.written.get(points["run"]))
                machine.setpoint_kw = max(machine.setpoint_kw, machine.spec.p_min_kw) if running else 0.0

    def measurements(self, name: str) -> dict[str, float]:
        """A unit's value for each role that it can report."""
        if name not in self.machines:
            stand_in = self._spec.units[name].stand_in_kw
            return {"p_kw": stand_in.at(self.time_s), "q_kvar": 0.0} if stand_in else {}
        machine = self.machines[name]
        values = {
            "p_kw": machine.p_kw,
            "q_kvar": 0.0,
            "running": float(machine.on_line),
            "fault": float(machine.state == "broken"),
        }
        if machine.store:
            values |= {"heat_kw": machine.spec.heat_kw(machine.p_kw), "store_kwh": machine.store.content_kwh}
        return values

    def driven_points(self) -> dict[PointRef, float]:
        """The value of every point that a unit reports on."""
        return {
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
