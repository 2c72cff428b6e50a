"""The rig: units and devices behind two calls, `sense` and `act`, that are the same in every mode."""

import math
import threading
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from hil.clock import Clock, now
from hil.emulator import Emulator
from hil.errors import RigError
from hil.io.image import ProcessImage, Reading
from hil.plant import Plant
from hil.spec import READ_ROLES, Mode, PointRef, RigSpec, event
from hil.units import Signals, UnitChannel

#: Lets the helpers learn when step 0 is due before it is.
_START_DELAY_S = 0.05


class Rig:
    """`speed` is simulated time per wall time, or None for as fast as possible."""

    def __init__(self, spec: RigSpec, mode: Mode, armed: bool, speed: float | None) -> None:
        self.spec, self.mode, self.speed = spec, mode, speed
        self.armed = armed or mode == "emulated"
        #: Set these from any thread: to end the run, and to cut short the ramp to the safe state.
        self.stop, self.hurry = threading.Event(), threading.Event()
        self.clock = Clock(None if speed is None else spec.step_s / speed, self.stop)
        self.unreachable: dict[str, str] = {}  #: the devices that do not answer now, with the reason
        self._events: list[dict[str, Any]] = []
        self._channels = {name: UnitChannel(name, unit, spec.step_s, self._note) for name, unit in spec.units.items()}
        self._modelled = {name: unit for name, unit in spec.units.items() if mode == "model" or not unit.points}
        self._plant = Plant(replace(spec, units=self._modelled))
        self._resting = self._plant.resting_points()
        self._sources = {
            (device, name): point
            for device, settings in (spec.devices | spec.servers).items()
            for name, point in settings.points.items()
            if point.source
        }
        self._counters = {f"{name}.{key}": None for name, each in spec.devices.items() for key in each.counter_names}
        self._inputs = {ref: Reading(None, "bad", None) for ref in spec.recorded_points() if ref[0] in spec.servers}
        self._signals: Signals = {}
        self._helpers = ExitStack()
        self._image: ProcessImage | None = None
        self._emulator: Emulator | None = None
        self._started = self._overrunning = False

    def open(self) -> None:
        """Start the helper processes and read every device once. Nothing is written yet."""
        if self.mode == "model" or not (self.spec.devices or self.spec.servers):
            return
        if self.mode == "emulated" and self.spec.devices:
            self._emulator = self._helpers.enter_context(closing(Emulator()))
        self._image = self._helpers.enter_context(closing(ProcessImage(self._note)))
        if self._emulator:
            self.spec = self._emulator.serve(self.spec, self.speed)
        obstacles = self._connect(self._image)
        if self.armed and obstacles:
            unread = [each["message"] for each in self._events if each["kind"] == "bad_reading"]
            raise RigError("\n  ".join(["not armed, and nothing was written:", *obstacles, *unread]))

    def sense(self, step: int) -> Signals:
        """Wait until the step is due, then give every unit's and point's signals."""
        if not self._started:
            self._start()
        signals = self._keep_time(step)
        time_s = step * self.spec.step_s
        self._plant.advance_to(time_s)
        readings = self._readings(time_s)
        for name, channel in self._channels.items():
            machine = self._plant.machines.get(name)
            points = channel.unit.points
            measured: Mapping[str, float | None]
            if name in self._modelled:
                measured = self._plant.measurements(name)
            else:
                measured = {role: readings[points[role]].value for role in READ_ROLES if role in points}
            signals |= channel.observe(time_s, measured, machine.state if machine else None)
        for (device, point), (value, quality, age_s) in readings.items():
            name = f"{device}.{point}"
            signals[name], signals[f"{name}.quality"] = value, quality
            signals[f"{name}.age_ms"] = None if age_s is None else 1e3 * age_s
        self._signals = signals | self._counters | (self._image.counters if self._image else {})
        return self._signals

    def act(self, step: int, requests_kw: Mapping[str, float | None], results: Mapping[str, Any]) -> None:
        """Pass the requests through the guard to the units, and the step's results to the points that take them."""
        time_s = step * self.spec.step_s
        for_devices = {}
        for name, channel in self._channels.items():
            channel.decide(time_s, channel.choose(requests_kw.get(name), self._signals))
            if channel.command is None or not channel.unit.dispatchable:
                continue
            p_kw = channel.command.p_kw
            if name not in self._modelled:
                for_devices[name] = p_kw
                continue
            self._plant.machines[name].setpoint_kw = p_kw
            for role, value in (("p_set_kw", p_kw), ("run", float(p_kw > 0))):
                if role in channel.unit.points:
                    self._plant.written[channel.unit.points[role]] = value
        outputs = self._outputs(results)
        if self._image and (self.armed or self.spec.servers):
            self._image.write(time_s, for_devices if self.armed else {}, outputs)

    def _outputs(self, results: Mapping[str, Any]) -> dict[str, dict[str, float | None]]:
        """For the points with a `source`. A server shows that a value is missing; a device keeps its last one."""
        if self.spec.servers:
            results = {**self._signals, **results, **{f"{n}.p_set_kw": p for n, p in self.setpoints_kw().items()}}
        outputs: dict[str, dict[str, float | None]] = {}
        for (owner, name), point in self._sources.items():
            result = results.get(point.source)
            value = point.limited(result) if result is not None and math.isfinite(result) else None
            if owner in self.spec.servers:
                outputs.setdefault(owner, {})[name] = value
            elif value is not None:
                outputs.setdefault(owner, {})[name] = self._plant.written[owner, name] = value
        return outputs

    def setpoints_kw(self) -> dict[str, float | None]:
        """The guarded setpoints in force. In a live run that is not armed, these are what would have been sent."""
        channels = self._channels.items()
        return {name: c.command.p_kw if c.command else None for name, c in channels if c.unit.dispatchable}

    def take_events(self) -> list[dict[str, Any]]:
        events, self._events = self._events, []
        return events

    def closing_news(self) -> list[dict[str, Any]]:
        """Word of the wait that `close` is about to cause, if any."""
        channels = self._channels.values()
        running = [c.name for c in channels if c.name not in self._modelled and c.command and c.command.p_kw]
        if not (running and self.armed and self.mode == "live"):
            return []
        return [
            event(
                "ramping_down",
                f"moving {', '.join(running)} to the safe state; Ctrl-C now writes it at once",
                time_s=(now() - self.clock.start_s) * (self.speed or 1),
            )
        ]

    def close(self) -> dict[str, str]:
        """Bring the units to their safe state and end the helpers. Returns what did not get there, and why."""
        with self._helpers:
            image, self._image = self._image, None
            if image is None or not self._started:
                return {}
            try:
                unsafe = image.make_safe(self.hurry)
            except RigError:
                image.close()
                unsafe = self._make_safe_anew()
        for name, why in unsafe.items():
            self._note(event("unsafe", f"{name} is NOT known to be in its safe state: {why}", unit=name))
        return unsafe

    def _make_safe_anew(self) -> dict[str, str]:
        """The I/O process is gone, so another has to write the safe state."""
        if not self.armed:
            return {}
        try:
            with closing(ProcessImage(self._note)) as image:
                self.spec = replace(self.spec, servers={})  # a port that is still taken must not stand in the way
                self._connect(image)
                image.start(now())
                return image.make_safe(self.hurry)
        except RigError as error:
            return {name: str(error) for name, unit in self.spec.units.items() if "p_set_kw" in unit.points}

    def _connect(self, image: ProcessImage) -> list[str]:
        machine_speed = 1.0 if self.mode == "live" else self.speed or 1.0
        return image.connect(self.spec, self.armed, self.speed, machine_speed)

    def _start(self) -> None:
        self._started = True
        start_s = self.clock.start(_START_DELAY_S)
        for helper in (self._emulator, self._image):
            if helper:
                helper.start(start_s)

    def _keep_time(self, step: int) -> Signals:
        lateness_s, overrun = self.clock.wait_for(step)
        if overrun and not self._overrunning:
            self._note(event("overrun", f"step {step} began {1e3 * lateness_s:.1f} ms late; catching up"))
        self._overrunning = overrun
        return {"clock.lateness_ms": 1e3 * lateness_s, "clock.overrun": float(overrun)}

    def _readings(self, time_s: float) -> dict[PointRef, Reading]:
        if self._image is None:
            values = self._resting | self._plant.written | self._plant.driven_points()
            return self._inputs | {ref: Reading(value, "good", 0.0) for ref, value in values.items()}
        if self._emulator and self.speed is None:
            self._emulator.advance_to(time_s)
        elif self._emulator:
            self._emulator.check_alive()
        return self._image.readings()

    def _note(self, happened: dict[str, Any]) -> None:
        wall_s = happened.pop("wall_s", None)
        if wall_s is not None and self.speed:  # it may lie between two steps
            happened["time_s"] = max(wall_s - self.clock.start_s, 0.0) * self.speed if self._started else 0.0
        self._events.append(happened)
        if happened["kind"] == "dropout":
            self._channels[happened["unit"]].dropped_out(self._plant.time_s)
        elif happened["kind"] == "device_lost":
            self.unreachable[happened["device"]] = happened["message"]
        elif happened["kind"] == "device_back":
            self.unreachable.pop(happened["device"], None)
