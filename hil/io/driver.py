"""One unit's setpoints on the wire."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import replace

from adapters.link import LinkError
from adapters.settings import Point
from grid_models.units.spec import UnitSpec
from hil.guard import Command, Condition, guard, towards_safety
from hil.spec import READ_ROLES, PointRef, RigSpec

#: Writes a point, and says whether the device took the value.
Write = Callable[[str, float], Awaitable[bool]]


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
        self.stop_is_due = False  #: after a dropout, before anything else
        self._link_was_lost = self._has_delivered = False
        self._idle_polls = 0
        self._is_command = "run" in self.unit.points and rig.point(self.unit.points["run"]).is_command
        self._commanded_on: bool | None = None

    @property
    def behind(self) -> bool:
        """Whether the wire has yet to reach the request."""
        if self.request_kw is None:
            return False
        return (
            self.stop_is_due
            or self.command is None
            or self.command.p_kw != (self.request_kw and self.spec.clamp(self.request_kw))
        )

    def link_lost(self) -> None:
        self.request_kw, self._link_was_lost = None, True

    def obstacles(self) -> list[str]:
        """What forbids arming, as far as the readings tell."""
        unread = [
            role for role in ("p_kw", "fault", "ready") if role in self.unit.points and self._reading(role) is None
        ]
        found = [f"{self.name}: {'.'.join(self.unit.points[role])} gives no good reading" for role in unread]
        if "p_kw" not in unread and self.power_kw is None:
            band = f"far outside its band up to {self.spec.sign * self.spec.p_max_kw:g} kW"
            found.append(
                f"{self.name} measures {self._reading('p_kw'):g} kW, {band}; check the point with `cosim probe`"
            )
        return found

    def notice_dropout(self, time_s: float) -> bool:
        """Called after each poll. Whether the unit has just been found stopped against its setpoint.

        Writing that setpoint again could restart it at full load. One odd reading is no dropout, but
        after an outage the first reading counts.
        """
        command, power_kw = self.command, self.power_kw
        if self.spec.curtailed or self.spec.cells:  # these give nothing for reasons of their own
            return False
        if command is None or not self.spec.delivers(command.p_kw) or self._reading("fault"):
            self._has_delivered, self._idle_polls = False, 0
        elif power_kw is not None:
            idle = not self.spec.delivers(power_kw) and power_kw / command.p_kw < 0.1
            self._has_delivered |= self.spec.delivers(power_kw)
            self._idle_polls = self._idle_polls + 1 if idle else 0
            if idle and self._has_delivered and (self._idle_polls > 1 or self._link_was_lost):
                self.command, self._has_delivered = Command(0.0, time_s, reason="dropout"), False
                self.request_kw = 0.0
                self.stop_is_due = True
                return True
        return False

    def next_command(self, time_s: float, longest_step_s: float) -> Command | None:
        """None while there is no request, or no measurement to start from."""
        last = self._last(time_s)
        if last is None or self.request_kw is None:
            return None
        if self.stop_is_due:
            return last
        step_s = min(self._ramp_time_s(time_s), longest_step_s)
        measured = {role: self._reading(role) for role in READ_ROLES if role in self.unit.points}
        return guard(self.spec, last, self.request_kw, time_s, step_s, Condition.of(self.spec, measured))

    def safe_command(self, time_s: float, longest_step_s: float, at_once: bool) -> tuple[Command, bool]:
        """The next move towards the safe state, and whether it gets there."""
        last = self._last(time_s)
        if last is None or self._reading("fault"):
            return Command(0.0, time_s), True
        step_s = None if at_once or not self.unit.ramp_to_safe else min(self._ramp_time_s(time_s), longest_step_s)
        return towards_safety(self.spec, last, self.unit.safe_kw, self.power_kw, time_s, step_s)

    async def send(self, write: Write, command: Command, clock: Callable[[], float], ending: bool = False) -> bool:
        """Whether the device took it all. The setpoint comes first, so that a start never meets an old one.

        A controller's command goes out once for each change. When the run is `ending`, a stop always does
        and a start never.
        """
        on = command.p_kw != 0
        try:
            taken = await write(self.unit.points["p_set_kw"][1], command.p_kw)
        except LinkError:
            # Only the answer may be lost. A ramp from this setpoint is also one from the setpoint before it.
            last = self._last(clock())
            self.command, self._written_s = command if last and last.p_kw else last, clock()
            raise
        if taken:
            self.command, self._written_s = command, clock()
            self._link_was_lost = self.stop_is_due = False
        due = not on if ending else not (self._is_command and on == self._commanded_on)
        if "run" in self.unit.points and due and (taken or not on):
            self._commanded_on = None
            switched = await write(self.unit.points["run"][1], float(on))
            self._commanded_on = on if switched else None
            return taken and switched
        return taken

    def _ramp_time_s(self, time_s: float) -> float:
        """After an outage, the other half goes to the move towards the measured power."""
        was_lost = self._link_was_lost and self.command and self.command.p_kw
        return (time_s - self._written_s) / (2 if was_lost else 1)

    def _last(self, time_s: float) -> Command | None:
        """The setpoint to move on from. At first and after an outage the device shows where it stands."""
        command, power_kw = self.command, self.power_kw
        if command is not None and not (self._link_was_lost and command.p_kw):
            return command
        if power_kw is None:
            return None
        if command is None:
            return Command.found(self.spec, power_kw)
        if self.spec.curtailed:  # its power says nothing about its cap
            return command
        drift_kw = self.spec.ramp_kw(self._ramp_time_s(time_s)) if self.spec.delivers(power_kw) else math.inf
        p_kw = min(max(power_kw, command.p_kw - drift_kw), command.p_kw + drift_kw)
        return replace(command, p_kw=self.spec.clamp(p_kw))

    @property
    def power_kw(self) -> float | None:
        power_kw = self._reading("p_kw")
        return power_kw if power_kw is not None and self.spec.is_credible(power_kw) else None

    def _reading(self, role: str) -> float | None:
        return self._latest.get(self.unit.points[role]) if role in self.unit.points else None


def _representable(spec: UnitSpec, point: Point) -> UnitSpec:
    """Narrow the band to whole counts of the register, so that rounding cannot leave it."""
    if not point.whole_numbers:
        return spec
    low, high = sorted(point.to_raw(p_kw) for p_kw in spec.band_kw)
    ends = sorted(point.from_raw(count) for count in (math.ceil(low - 1e-6), math.floor(high + 1e-6)))
    if spec.charge_max_kw:
        return replace(spec, charge_max_kw=-ends[0], p_max_kw=ends[1])
    least_kw, most_kw = sorted(map(abs, ends))
    return replace(spec, p_min_kw=least_kw, p_max_kw=most_kw)
