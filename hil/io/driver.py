"""One unit's setpoints on the wire."""

import math
from dataclasses import replace

from adapters.link import Connection
from adapters.settings import Point
from grid_models.units.spec import UnitSpec
from hil.guard import Command, guard, ramp_towards
from hil.spec import PointRef, RigSpec


class UnitDriver:
    """Guards a second time, against what the device has acknowledged and the time that has really passed.

    The loop's setpoints keep the ramp from step to step, but steps bunch up after an overrun and
    writes get lost with a link. Here neither can turn into a jump.
    """

    def __init__(self, rig: RigSpec, name: str, latest: dict[PointRef, float | None]) -> None:
        self.name, self.unit = name, rig.units[name]
        assert self.unit.spec
        self.spec = _representable(self.unit.spec, rig.point(self.unit.points["p_set_kw"]))
        self.command: Command | None = None
        self.request_kw: float | None = None
        self._latest = latest
        self._written_s = -math.inf
        self._link_was_lost = False
        self._is_command = "run" in self.unit.points and rig.point(self.unit.points["run"]).is_command
        self._commanded_on: bool | None = None

    @property
    def behind(self) -> bool:
        """Whether the wire has yet to reach the request."""
        if self.request_kw is None:
            return False
        return self.command is None or self.command.p_kw != (self.request_kw and self.spec.clamp(self.request_kw))

    def link_lost(self) -> None:
        self.request_kw, self._link_was_lost = None, True

    def next_command(self, time_s: float, longest_step_s: float) -> Command | None:
        """None while there is no request, or no measurement to start from."""
        last = self._last(time_s)
        if last is None or self.request_kw is None:
            return None
        step_s = min(time_s - self._written_s, longest_step_s)
        return guard(self.spec, last, self.request_kw, time_s, step_s, bool(self._measured("fault")))

    def safe_command(self, time_s: float, longest_step_s: float, at_once: bool) -> tuple[Command, bool]:
        """The next move towards the safe state, and whether it gets there. A unit that is off is never started."""
        last = self._last(time_s) or self.command
        running = last is not None and last.p_kw > 0 and not self._measured("fault")
        target_kw = self.spec.clamp(self.unit.safe_kw) if running and self.unit.safe_kw else 0.0
        if last is None or not running or at_once or not self.unit.ramp_to_safe:
            return Command(target_kw, time_s), True
        command = ramp_towards(self.spec, last, target_kw, time_s, min(time_s - self._written_s, longest_step_s))
        return command, command.p_kw == target_kw

    async def send(self, connection: Connection, command: Command, insist: bool) -> dict[str, tuple[float, str]]:
        """Each point with its value and refusal. The setpoint comes first, so that a start never meets an old one.

        A controller's command goes out once for each change, and a stop also if we `insist`.
        """
        setpoint = self.unit.points["p_set_kw"][1]
        results = {setpoint: (command.p_kw, await connection.write(setpoint, command.p_kw))}
        on = command.p_kw > 0
        known = self._is_command and on == self._commanded_on and not (insist and not on)
        if "run" in self.unit.points and not known and not (on and results[setpoint][1]):
            switch, self._commanded_on = self.unit.points["run"][1], None
            results[switch] = float(on), await connection.write(switch, float(on))
            self._commanded_on = None if results[switch][1] else on
        return results

    def acknowledged(self, command: Command, time_s: float) -> None:
        self.command, self._written_s, self._link_was_lost = command, time_s, False

    def _last(self, time_s: float) -> Command | None:
        """The setpoint to move on from. At first and after an outage the device shows where it stands."""
        if self.command is not None and not self._link_was_lost:
            return self.command
        measured_kw = self._measured("p_kw")
        if measured_kw is None:
            return None
        if self.command is None:
            return Command.found(self.spec, measured_kw)
        if not self.command.p_kw:
            return self.command
        drift_kw = self.spec.ramp_kw((time_s - self._written_s) / 2)
        p_kw = min(max(measured_kw, self.command.p_kw - drift_kw), self.command.p_kw + drift_kw)
        return replace(self.command, p_kw=self.spec.clamp(p_kw))

    def _measured(self, role: str) -> float | None:
        return self._latest.get(self.unit.points[role]) if role in self.unit.points else None


def _representable(spec: UnitSpec, point: Point) -> UnitSpec:
    """Narrow the band to whole counts of the register, so that rounding cannot leave it."""
    if not point.whole_numbers:
        return spec
    low, high = sorted(point.to_raw(p_kw) for p_kw in (spec.p_min_kw, spec.p_max_kw))
    ends = sorted(point.from_raw(count) for count in (math.ceil(low - 1e-6), math.floor(high + 1e-6)))
    return replace(spec, p_min_kw=ends[0], p_max_kw=ends[1])
