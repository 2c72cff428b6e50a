"""What stands in for a device that is lost: its last values for a while, then nothing, a model or a trip."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from grid_models.units.spec import Breakdown
from hil.plant import Plant
from hil.spec import RigSpec
from hil.trips import Trip, lasted_s

Measured = Mapping[str, float | None]


class Losses:
    def __init__(self, spec: RigSpec) -> None:
        self._spec = spec
        self._device_of = {
            name: spec.devices[unit.points["p_kw"][0]]
            for name, unit in spec.units.items()
            if unit.points and unit.points["p_kw"][0] in spec.devices
        }
        shadowed = {
            name: replace(unit, spec=unit.spec and replace(unit.spec, breakdown=Breakdown()))
            for name, unit in spec.units.items()
            if name in self._device_of and self._device_of[name].on_lost == "model"
        }
        #: Models that follow the same setpoints all along, and so are ready to take over.
        self.shadows = Plant(replace(spec, units=shadowed, faults=()))
        self._last_good: dict[str, Measured] = {}
        self._lost_since_s: dict[str, float] = {}

    def stand_in(self, name: str, time_s: float, measured: Measured) -> tuple[Measured, str]:
        """The values to go on with, and their source: measured, held, model or none."""
        known = measured["p_kw"] is not None
        lost_for_s = lasted_s(self._lost_since_s, name, time_s, not known)
        if known:
            self._last_good[name] = measured
            return measured, "measured"
        device = self._device_of.get(name)
        if device and name in self._last_good and lost_for_s < device.hold_for:
            return self._last_good[name], "held"
        if device and device.on_lost == "model":
            self.shadows.advance_to(time_s)
            return self.shadows.measurements(name), "model"
        return measured, "none"

    def trip(self, time_s: float, readings: Mapping[str, Any]) -> Trip | None:
        """A device is lost when none of its points reads well, or a unit's power on it does not."""
        for name, device in self._spec.devices.items():
            if device.on_lost == "trip":
                good = {
                    (name, key): readings[f"{name}.{key}"] is not None for key, p in device.points.items() if p.readable
                }
                powers = [
                    good[unit.points["p_kw"]] for unit in self._spec.units.values() if unit.points.get("p_kw") in good
                ]
                lost = bool(good) and not (any(good.values()) and all(powers))
                if lasted_s(self._lost_since_s, name, time_s, lost) >= device.hold_for:
                    return Trip(f"{name} is lost")
        return None
