"""The loop's process image: the latest readings, and setpoints on their way out."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from adapters.link import Quality
from hil.child import Child, Message
from hil.clock import now
from hil.errors import RigError
from hil.io.worker import SAFE_PATIENCE_S
from hil.spec import PointRef, RigSpec

#: Time for a helper to start on a slow, busy machine, and for anything else that has no limit of its own.
PATIENCE_S = 60.0


class Reading(NamedTuple):
    value: float | None  #: None unless the quality is good
    quality: Quality
    age_s: float | None


class ProcessImage:
    def __init__(self, on_event: Callable[[dict[str, Any]], None]) -> None:
        self._child = Child("hil.io.process", "I/O process")
        self._on_event = on_event
        self._latest: dict[PointRef, tuple[float | None, float]] = {}
        self.counters: dict[str, float | None] = {}  #: by signal name

    def connect(self, rig: RigSpec, armed: bool, speed: float | None, machine_speed: float) -> list[str]:
        """Read every device once. Returns what forbids arming."""
        self._rig, self._lockstep, self._machine_speed = rig, speed is None, machine_speed
        self._patience_s = PATIENCE_S + 10 * sum(device.timeout for device in rig.devices.values())
        self._stale_after_s = rig.recorded_points()
        self._child.send("setup", rig=rig.bound_only().to_json(), armed=armed, speed=speed, machine_speed=machine_speed)
        ready = self._await("ready")
        if "error" in ready:
            raise RigError(ready["error"])
        return ready["obstacles"]

    def start(self, start_s: float) -> None:
        """From here on an armed I/O process writes the safe state when the run ends."""
        self._child.send("start", start_s=start_s)

    def readings(self) -> dict[PointRef, Reading]:
        if self._lockstep:
            self._child.send("poll")
            self._await("done")
        self._take(self._child.messages())
        time_s, found = now(), {}
        for ref, stale_after_s in self._stale_after_s.items():
            value, read_s = self._latest.get(ref, (None, None))
            age_s = None if read_s is None else time_s - read_s
            if value is None or age_s is None:
                found[ref] = Reading(None, "bad", age_s)
            elif age_s > stale_after_s:
                found[ref] = Reading(None, "stale", age_s)
            else:
                found[ref] = Reading(value, "good", age_s)
        return found

    def write(self, time_s: float, units: dict[str, float], results: dict[str, dict[str, Any]]) -> None:
        self._child.send("set", time_s=time_s, units=units, results=results)
        if self._lockstep:
            self._await("done")

    def make_safe(self, hurry: threading.Event) -> dict[str, str]:
        """Wait while the units ramp to their safe state, or jump there once `hurry` is set. Returns the failures."""

        def take(messages: list[Message]) -> None:
            self._take(messages)
            if hurry.is_set():
                self._child.send("hurry")

        specs = [unit.spec for unit in self._rig.units.values() if unit.spec]
        ramp_s = max((spec.p_max_kw / spec.ramp_kw_per_s + spec.cold_start_s for spec in specs), default=0.0)
        self._child.send("stop")
        timeout_s = self._patience_s + SAFE_PATIENCE_S + 3 * ramp_s / self._machine_speed
        return self._child.expect("stopped", timeout_s, take)["unsafe"]

    def close(self) -> None:
        self._child.close()

    def _await(self, kind: str) -> Message:
        return self._child.expect(kind, self._patience_s, self._take)

    def _take(self, messages: list[Message]) -> None:
        for message in messages:
            if message["kind"] == "readings":
                for point, value in message["values"].items():
                    self._latest[message["device"], point] = value, message["time_s"]
                self.counters |= {f"{message['device']}.{name}": n for name, n in message.get("counters", {}).items()}
            elif message["kind"] == "event":
                self._on_event(message["event"])
