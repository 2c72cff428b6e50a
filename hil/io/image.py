"""The loop's process image: the latest readings, and setpoints on their way out."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hil.bench import OnEvent
from hil.child import Child, Message
from hil.clock import now
from hil.errors import RigError
from hil.io import safe_exit
from hil.io.held import Held
from hil.spec import RigSpec
from hil.trips import Trip

#: Time for a helper to start on a slow, busy machine, and for anything else that has no limit of its own.
PATIENCE_S = 60.0


#: An I/O process that shows no sign of life for this long has hung.
_HUNG_AFTER_S = 3.0


class ProcessImage:
    def __init__(self, on_event: OnEvent) -> None:
        self._child = Child("hil.io.process", "I/O process")
        self._on_event = on_event
        self._checked_s, self._silent_s = now(), 0.0
        self.counters: dict[str, float | None] = {}  #: by signal name

    def connect(self, rig: RigSpec, armed: bool, speed: float | None, machine_speed: float) -> list[str]:
        """Read every device once. Returns what forbids arming."""
        self._rig, self._lockstep, self._machine_speed = rig, speed is None, machine_speed
        self._patience_s = PATIENCE_S + 10 * sum(device.timeout for device in rig.devices.values())
        stale_after_s: dict[str, dict[str, float]] = {name: {} for name in rig.devices | rig.servers}
        for (owner, point), seconds in rig.recorded_points().items():
            stale_after_s[owner][point] = seconds
        self._held = {name: Held(name, each, rig.devices.get(name)) for name, each in stale_after_s.items()}
        self._child.send("setup", rig=rig.bound_only().to_json(), armed=armed, speed=speed, machine_speed=machine_speed)
        ready = self._await("ready")
        if "error" in ready:
            raise RigError(ready["error"])
        return ready["obstacles"]

    def start(self, start_s: float, emergency_file: Path | None) -> None:
        """From here on an armed I/O process writes the safe state when the run ends."""
        self._child.send("start", start_s=start_s, emergency_file=emergency_file and str(emergency_file))

    def readings(self) -> dict[str, Any]:
        if self._lockstep:
            self._child.send("poll")
            self._await("done")
        self._take(self._child.messages())
        time_s, signals = now(), dict[str, Any]()
        for held in self._held.values():
            held.add_signals(signals, time_s)
        return signals

    def check_alive(self) -> None:
        """Take in what has arrived. A pause of this process, or of the whole PC, is not held against the other."""
        messages, before_s, self._checked_s = self._child.messages(), self._checked_s, now()
        self._silent_s += min(self._checked_s - before_s, 0.5)
        self._take(messages)
        if self._silent_s > _HUNG_AFTER_S:
            raise RigError("the I/O process has hung")

    def trip(self, trip: Trip) -> None:
        self._child.send("trip", **trip._asdict())

    def kill(self) -> None:
        self._child.process.kill()
        self._child.close()

    def write(self, time_s: float, units: Mapping[str, float], results: Mapping[str, Any]) -> None:
        self._child.send("set", time_s=time_s, units=units, results=results)
        if self._lockstep:
            self._await("done")

    def make_safe(self, hurry: Callable[[], bool], on_wait: Callable[[], None]) -> dict[str, str]:
        """Wait while the units ramp to their safe state, or jump there once `hurry` says so. Returns the failures."""

        def take(messages: list[Message]) -> None:
            self._take(messages)
            on_wait()
            if hurry():
                self._child.send("hurry")

        specs = [unit.spec for unit in self._rig.units.values() if unit.spec]
        ramp_s = max(
            (max(spec.p_max_kw, spec.charge_max_kw) / spec.ramp_kw_per_s + spec.cold_start_s for spec in specs),
            default=0.0,
        )
        confirm_s = max((unit.safe_within_s for unit in self._rig.units.values()), default=0.0)
        if self._silent_s > _HUNG_AFTER_S:
            raise RigError("the I/O process has hung")
        self._child.send("stop")
        timeout_s = self._patience_s + safe_exit.PATIENCE_S + confirm_s + 3 * ramp_s / self._machine_speed
        return self._child.expect("stopped", timeout_s, take)["unsafe"]

    def close(self) -> None:
        self._child.close()

    def _await(self, kind: str) -> Message:
        return self._child.expect(kind, self._patience_s, self._take)

    def _take(self, messages: list[Message]) -> None:
        self._silent_s = 0.0 if messages else self._silent_s
        for message in messages:
            if message["kind"] == "readings":
                self._held[message["device"]].take(message["values"], message.get("all"), message["time_s"])
                self.counters |= {f"{message['device']}.{name}": n for name, n in message.get("counters", {}).items()}
            elif message["kind"] == "event":
                self._on_event(message["event"])
