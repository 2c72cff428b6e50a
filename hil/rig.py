"""The rig: units and devices behind two calls, `sense` and `act`, that are the same in every mode."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.bench import Bench, Reading, as_signals, signal_names
from hil.clock import Clock, now
from hil.errors import RigError, Stopped, Tripped
from hil.losses import Losses
from hil.model_bench import ModelBench
from hil.plant import Plant
from hil.spec import READ_ROLES, Mode, PointRef, RigSpec, event
from hil.tape import Tape, TapeBench, TapeClock
from hil.trips import LimitWatch, Trip, take_stop_request
from hil.units import Proposal, Signals, UnitChannel
from hil.wired_bench import WiredBench

#: Given the time, the signals and each unit's proposal, it returns the setpoints to change, each with the reason.
GridScreen = Callable[[float, Signals, Mapping[str, Proposal]], Mapping[str, tuple[float, str]]]

#: Lets the helpers learn when step 0 is due before it is.
_START_DELAY_S = 0.05
#: With steps longer than this in wall time, a tripped run does not wait to record the way to the safe state.
_LONGEST_RECORDED_STEP_S = 2.0


class Rig:
    """`speed` is simulated time per wall time, or None for as fast as possible.

    With a `tape` it goes through a recorded run of that mode and speed again, and touches no device.
    """

    def __init__(
        self,
        spec: RigSpec,
        mode: Mode,
        armed: bool,
        speed: float | None,
        screen: GridScreen | None = None,
        tape: Tape | None = None,
    ) -> None:
        self.spec, self.mode, self.speed, self.screen = spec, mode, speed, screen
        self.armed = armed or mode == "emulated"
        #: Set these from any thread: to end the run, to cut short the ramp to the safe state, and to do both as a trip.
        self.stop, self.hurry, self.emergency = threading.Event(), threading.Event(), threading.Event()
        self.emergency_file: Path | None = None  #: its existence is an emergency stop too
        self._period_s, self._tape = speed and spec.step_s / speed, tape
        self.clock = (
            TapeClock(tape, spec.step_s, self.stop, self._watch)
            if tape
            else Clock(self._period_s, self.stop, self._watch)
        )
        self.on_acted: Callable[[], None] = lambda: None  #: called when a step's work is done
        self._moment = -0.5  # a step's number while it is read, and a half more from then on
        self.unreachable: dict[str, str] = {}  #: the devices that do not answer now, with the reason
        self.tripped: Trip | None = None  #: never reset
        self.tripped_elsewhere: Trip | None = None  #: any thread may set it
        self._events: list[dict[str, Any]] = []
        self._channels = {name: UnitChannel(name, unit, spec.step_s, self._note) for name, unit in spec.units.items()}
        self._plant = Plant(replace(spec, units={name: unit for name, unit in spec.units.items() if not unit.points}))
        self._benched = benched = spec.without_recordings()
        self._bench: Bench
        if mode == "model" or not (benched.devices or benched.servers):
            self._bench = ModelBench(benched, self._note)
        elif tape:
            self._bench = TapeBench(benched, tape)
        else:
            self._bench = WiredBench(benched, mode == "emulated", self.armed, speed, self._note_from_outside)
        self._losses, self._limits = Losses(spec), LimitWatch(spec.safety.limits)
        owners = (spec.devices | spec.servers).items()
        self._sources = {(owner, name): p for owner, each in owners for name, p in each.points.items() if p.source}
        self._counters = {f"{name}.{key}": None for name, each in spec.devices.items() for key in each.counter_names}
        self._signals: Signals = {}
        self._started = self._settled = self._closing = False
        self._overruns = 0

    def open(self) -> None:
        """Start the helper processes and read every device once. Nothing is written yet."""
        obstacles = self._bench.open()
        if self.armed and obstacles:
            unread = [each["message"] for each in self._events if each["kind"] == "bad_reading"]
            raise RigError("\n  ".join(["not armed, and nothing was written:", *obstacles, *unread]))

    def sense(self, step: int) -> Signals:
        """Wait until the step is due, then give every unit's and point's signals. Raises Stopped and Tripped."""
        if not self._started:
            self._started = True
            self._bench.start(self.clock.start(_START_DELAY_S), self.emergency_file)
        signals, time_s = self._keep_time(step), step * self.spec.step_s
        self._plant.advance_to(time_s)
        self._moment = step
        self._play_events()
        readings = self._bench.readings(time_s)
        for name in self.spec.recordings:
            readings |= as_signals(self._played(name, time_s).items())
        self._moment = step + 0.5
        for name in self._channels:
            signals |= self._observe(name, time_s, readings)
        self._signals = {**signals, **readings, **self._counters, **self._bench.counters()}
        self._trip(self._losses.trip(time_s, readings))
        return self._signals

    def act(self, step: int, requests_kw: Mapping[str, float | None], results: Mapping[str, Any]) -> None:
        """Pass the requests through the guards to the units, and the step's results to the points that take them."""
        time_s = step * self.spec.step_s
        if self.spec.servers or self.spec.safety.limits:
            results = {**self._signals, **results}
            self._trip(self._limits.check(time_s, results), time_s)
        channels = {name: each for name, each in self._channels.items() if each.command and each.unit.dispatchable}
        if self.tripped:
            self._settled = all([channel.go_safe(time_s, self.hurry.is_set()) for channel in channels.values()])  # noqa: C419
        else:
            proposals = {
                name: each.propose(time_s, requests_kw.get(name), self._signals) for name, each in channels.items()
            }
            cuts = self.screen(time_s, self._signals, proposals) if self.screen else {}
            for name, channel in channels.items():
                channel.commit(time_s, proposals[name], cuts.get(name))
        setpoints_kw = {name: channel.command.p_kw for name, channel in channels.items() if channel.command}
        self._losses.shadows.advance_to(time_s)
        for plant in (self._plant, self._losses.shadows):
            for name in plant.machines.keys() & setpoints_kw.keys():
                plant.command(name, setpoints_kw[name])
        for_devices = {
            name: p_kw
            for name, p_kw in setpoints_kw.items()
            if name in self._benched.units and name not in self._plant.machines
        }
        self._bench.write(time_s, for_devices, self._outputs(results))
        self.on_acted()

    def setpoints_kw(self) -> dict[str, float | None]:
        """The guarded setpoints in force. In a live run that is not armed, these are what would have been sent."""
        channels = self._channels.items()
        return {name: c.command.p_kw if c.command else None for name, c in channels if c.unit.dispatchable}

    def take_events(self) -> list[dict[str, Any]]:
        events, self._events = self._events, []
        return events

    def settle(self) -> None:
        """No step follows."""
        self.stop.set()

    def look_up(self) -> None:
        """For a loop that is waiting for something else. Raises Stopped and Tripped."""
        self._watch()
        if self.stop.is_set():
            raise Stopped

    def announce_closing(self) -> None:
        """An event about the wait that `close` is about to cause, if any."""
        units = self.spec.units
        running = [
            name for name, p_kw in self.setpoints_kw().items() if p_kw and (name not in units or units[name].points)
        ]
        if running and self.armed and self.mode == "live" and not (self.hurry.is_set() or self._tape):
            message = f"moving {', '.join(running)} to the safe state; Ctrl-C now writes it at once"
            self._note(event("ramping_down", message, wall_s=now()))

    def close(self) -> dict[str, str]:
        """Bring the units to their safe state and end the helpers. Returns what did not get there, and why."""
        self._closing = True
        unsafe = self._bench.close(self._must_hurry)
        for name, why in unsafe.items():
            self._note(event("unsafe", f"{name} is NOT known to be in its safe state: {why}", unit=name))
        return unsafe

    def tell(self, kind: str, message: str) -> None:
        self._note(event(kind, message))

    def note_failure(self, reason: str) -> None:
        """The loop cannot go on. That is a trip too, though only `close` can still act on it."""
        self._note(event("trip", f"tripped: {reason}", reason=reason, emergency=False, wall_s=now()))

    def _must_hurry(self) -> bool:
        """While closing, when no step looks for an emergency stop any more."""
        if self.emergency.is_set():
            self._note(event("trip", "tripped: emergency stop", reason="emergency stop", emergency=True, wall_s=now()))
        return self.hurry.is_set()

    def _played(self, name: str, time_s: float) -> dict[PointRef, Reading]:
        """A row counts as fresh until it is stale, since its age is not in wall time."""
        recording = self.spec.recordings[name]
        values, age_s = recording.read(time_s, self.spec.step_s)
        age_s *= age_s > recording.stale_after_s
        points = self.spec.devices[name].points
        return {(name, point): Reading.aged(values.get(point), age_s, recording.stale_after_s) for point in points}

    def _play_events(self) -> None:
        for happened in self._tape.events_until(self._moment) if self._tape else ():
            self._note(happened)

    def _observe(self, name: str, time_s: float, readings: Signals) -> Signals:
        channel = self._channels[name]
        points = channel.unit.points
        played = name not in self._benched.units
        plant = None if played else self._bench.model_of(name) if points else self._plant
        measured: Mapping[str, float | None]
        if plant:
            measured = plant.measurements(name)
        else:
            measured = {role: readings[signal_names(points[role])[0]] for role in READ_ROLES if role in points}
        measured, source = self._losses.stand_in(name, time_s, measured) if points else (measured, "model")
        machine = plant.machines.get(name) if plant else None
        if source == "measured" and (played or self.mode == "model"):
            source = "recorded" if played else "model"
        return channel.observe(time_s, measured, source, machine.state if machine else None)

    def _outputs(self, results: Mapping[str, Any]) -> dict[str, dict[str, float | None]]:
        """For the points with a `source`. A server shows that a value is missing; a device keeps its last one."""
        if self.spec.servers:
            results = {**results, **{f"{name}.p_set_kw": p_kw for name, p_kw in self.setpoints_kw().items()}}
        outputs: dict[str, dict[str, float | None]] = {}
        for (owner, name), point in self._sources.items():
            result = results.get(point.source)
            value = point.limited(result) if result is not None and math.isfinite(result) else None
            if owner in self.spec.servers or value is not None:
                outputs.setdefault(owner, {})[name] = value
        return outputs

    def _keep_time(self, step: int) -> Signals:
        lateness_s, overrun = self.clock.wait_for(step)
        self._overruns = self._overruns + 1 if overrun else 0
        if self._overruns == 1:
            self._note(event("overrun", f"step {step} began {1e3 * lateness_s:.1f} ms late; catching up"))
        if self._overruns == self.spec.safety.max_overruns:
            self._trip(Trip(f"{self._overruns} steps in a row overran"))
        return {"clock.lateness_ms": 1e3 * lateness_s, "clock.overrun": float(overrun)}

    def _watch(self) -> None:
        """Before every step, and many times a second while waiting for one."""
        self._bench.watch()
        self._play_events()
        if self.emergency.is_set() or take_stop_request(self.emergency_file):
            self._trip(Trip("emergency stop", emergency=True), arrived=self._moment)
        self._trip(self.tripped_elsewhere, arrived=self._moment)
        if self.tripped and self._may_end():
            raise Tripped

    def _may_end(self) -> bool:
        only_watching = self.mode == "live" and not self.armed
        return self._settled or only_watching or (self._period_s or 0) > _LONGEST_RECORDED_STEP_S

    def _trip(self, trip: Trip | None, time_s: float | None = None, **more: float) -> None:
        if trip and (self.tripped is None or trip.emergency > self.tripped.emergency):
            when = {"wall_s": now()} if time_s is None else {"time_s": time_s}
            self._note(event("trip", f"tripped: {trip.reason}", **trip._asdict(), **when, **more))
            self._bench.trip(trip)

    def _note_from_outside(self, happened: dict[str, Any]) -> None:
        """A replay has to know when the loop heard of it."""
        self._note(happened if self._closing else happened | {"arrived": self._moment})

    def _note(self, happened: dict[str, Any]) -> None:
        kind, wall_s = happened["kind"], happened.pop("wall_s", None)
        if wall_s is not None and self.speed and not self._tape:  # it may lie between two steps
            happened["time_s"] = max(wall_s - self.clock.start_s, 0.0) * self.speed if self._started else 0.0
        if kind == "trip":
            if self.tripped and happened["emergency"] <= self.tripped.emergency:
                return  # the loop and the I/O process have seen the same
            self.tripped = Trip(self.tripped.reason if self.tripped else happened["reason"], happened["emergency"])
            if happened["emergency"]:
                self.hurry.set()
        elif kind in ("dropout", "safe_state"):
            self._channels[happened["unit"]].found_at(happened.get("p_kw", 0.0), self._plant.time_s)
        elif kind == "device_lost":
            self.unreachable[happened["device"]] = happened["message"]
        elif kind == "device_back":
            self.unreachable.pop(happened["device"], None)
        self._events.append(happened)
