"""The devices of `model` mode: models behind their points, and no socket."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from hil.bench import Bench, OnEvent, Reading, as_signals
from hil.faults import LINK_KINDS, active
from hil.plant import Plant
from hil.spec import PointRef, RigSpec, event


class ModelBench(Bench):
    """There is no wall time here, so a device's `timeout` and `stale_after` count in simulated time."""

    def __init__(self, spec: RigSpec, on_event: OnEvent) -> None:
        self._spec, self._on_event = spec, on_event
        self._plant = Plant(spec.bound_only())
        self._resting = self._plant.resting_points()
        self._stale_after_s = spec.recorded_points()
        self._cut_off: dict[str, bool] = {}  # the devices out of reach, and whether they have restarted
        self._impaired: set[str] = set()
        self._history: dict[str, deque[tuple[float, dict[PointRef, float]]]] = {
            fault.target: deque() for fault in spec.faults if fault.kind in LINK_KINDS
        }

    def readings(self, time_s: float) -> dict[str, Any]:
        self._plant.advance_to(time_s)
        values = self._resting | self._plant.written | self._plant.driven_points()
        found = dict.fromkeys(self._stale_after_s, Reading(None, "bad", None))
        found |= {ref: Reading(value, "good", 0.0) for ref, value in values.items()}
        for device in self._history:
            found |= self._over_faulty_link(device, time_s, {ref: v for ref, v in values.items() if ref[0] == device})
        return as_signals(found.items())

    def model_of(self, unit: str) -> Plant | None:
        reached = not self._impaired or not any(
            device in self._impaired for device, _ in self._spec.units[unit].points.values()
        )
        return self._plant if reached else None

    def write(
        self, time_s: float, units: Mapping[str, float], outputs: Mapping[str, Mapping[str, float | None]]
    ) -> None:
        for name, p_kw in units.items():
            if self._spec.units[name].points["p_set_kw"][0] not in self._cut_off:
                self._plant.command(name, p_kw)
        for device in outputs.keys() & self._spec.devices.keys() - self._cut_off.keys():
            self._plant.written |= {(device, point): v for point, v in outputs[device].items() if v is not None}

    def _over_faulty_link(self, device: str, time_s: float, values: dict[PointRef, float]) -> dict[PointRef, Reading]:
        faults, history = active(self._spec.faults, LINK_KINDS, [device], time_s), self._history[device]
        timeout_s = self._spec.devices[device].timeout
        delay_s = sum(fault.amount for fault in faults if fault.kind == "delay")
        self._impaired = self._impaired | {device} if faults else self._impaired - {device}
        if delay_s > timeout_s or any(fault.kind != "delay" for fault in faults):
            if device not in self._cut_off:
                self._on_event(
                    event("device_lost", f"{device} does not answer: {faults[0].kind} (injected)", device=device)
                )
            self._cut_off[device] = self._cut_off.get(device, False) or any(fault.kind == "restart" for fault in faults)
        else:
            if device in self._cut_off:
                self._come_back(device, restarted=self._cut_off.pop(device))
            history.append((time_s, values))
            while len(history) > 1 and history[1][0] <= time_s - timeout_s:
                history.popleft()
        arrived = [entry for entry in history if entry[0] <= time_s - delay_s + 1e-9 or device in self._cut_off]
        if not history:
            return dict.fromkeys(values, Reading(None, "bad", None))
        read_s, held = arrived[-1] if arrived else history[0]
        return {ref: Reading.aged(value, time_s - read_s, self._stale_after_s[ref]) for ref, value in held.items()}

    def _come_back(self, device: str, restarted: bool) -> None:
        self._on_event(event("device_back", f"{device} answers again", device=device))
        for name, unit in self._spec.units.items():
            if restarted and unit.points.get("p_set_kw", ("",))[0] == device:
                self._on_event(event("dropout", f"{name} has stopped by itself, and is set to 0", unit=name))
