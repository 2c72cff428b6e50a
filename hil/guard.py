"""The rule that every setpoint passes: finite, in the band, within the ramp, and true to the minimum times."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

from grid_models.profile import TIME_TOLERANCE_S
from grid_models.units.spec import UnitSpec


@dataclass(frozen=True)
class Command:
    """A setpoint that has passed the guard. 0 is off; anything else lies in the unit's band."""

    p_kw: float = 0.0
    switched_s: float = -math.inf  #: when it last went on or off
    loadable_s: float = -math.inf  #: when the start sequence ends
    reason: str = ""  #: why it differs from what was asked for

    @classmethod
    def found(cls, spec: UnitSpec, measured_kw: float) -> "Command":
        """Take over a unit as it is, so that the first setpoint is no jump. PV is taken as not curtailed."""
        if spec.curtailed:
            return cls(spec.p_max_kw)
        return cls(spec.clamp(measured_kw) if spec.delivers(measured_kw) else 0.0)


@dataclass(frozen=True)
class Condition:
    """What the unit's own points say. One that it does not have stands in nobody's way."""

    broken: bool = False
    blind: bool = False  #: its power, fault or readiness cannot be read
    ready: bool = True  #: to be started
    running: bool = True  #: and so able to take load
    empty: bool = False  #: of a battery
    full: bool = False

    @classmethod
    def of(cls, spec: UnitSpec, measured: Mapping[str, float | None]) -> "Condition":
        p_kw, fault, ready = measured.get("p_kw"), measured.get("fault", 0.0), measured.get("ready", 1.0)
        blind = p_kw is None or not spec.is_credible(p_kw) or fault is None or ready is None
        empty = full = False
        if spec.cells and "store_kwh" in measured:
            content_kwh = measured["store_kwh"]
            blind |= content_kwh is None
            if content_kwh is not None:
                empty, full = content_kwh <= spec.cells.low_kwh, content_kwh >= spec.cells.capacity_kwh
        return _condition(bool(fault), blind, bool(ready), measured.get("running") != 0, empty, full)


_NORMAL, _condition = Condition(), cache(Condition)


def guard(
    spec: UnitSpec, last: Command, request_kw: float, time_s: float, step_s: float, condition: Condition = _NORMAL
) -> Command:
    """The setpoint nearest to `request_kw` that may follow `last` after `step_s`."""
    at_ease = not (condition.broken or condition.empty or condition.full or last.reason)
    if at_ease and request_kw == last.p_kw and (not request_kw or spec.band_kw[0] <= request_kw <= spec.band_kw[1]):
        return last
    held_s = time_s - last.switched_s + TIME_TOLERANCE_S
    if condition.broken:
        return Command(0.0, time_s if last.p_kw else last.switched_s, reason="fault" if request_kw else "")
    if not math.isfinite(request_kw):
        return replace(last, reason="not a number")
    target_kw = spec.clamp(request_kw) if spec.size_kw(request_kw) > 0 else 0.0
    reason = "" if target_kw == request_kw else "band"
    if condition.empty if target_kw > 0 else condition.full and target_kw:
        target_kw, reason = 0.0, "empty" if target_kw > 0 else "full"
    if abs(target_kw) > abs(last.p_kw) or target_kw * last.p_kw < 0:
        able = condition.running if last.p_kw else condition.ready
        if condition.blind or not able:
            why = "no reading" if condition.blind else "not running yet" if last.p_kw else "not ready"
            if target_kw * last.p_kw >= 0:
                return replace(last, reason=why)
            target_kw, reason = 0.0, why  # it may still come back from the other direction
    if target_kw and not last.p_kw and held_s < spec.min_down_s:
        return replace(last, reason="minimum down time")
    if last.p_kw and not target_kw and held_s < spec.min_up_s:
        target_kw, reason = spec.sign * spec.least_kw, "minimum up time"
    command = ramp_towards(spec, last, target_kw, time_s, step_s)
    return Command(
        command.p_kw, command.switched_s, command.loadable_s, reason or ("" if command.p_kw == target_kw else "ramp")
    )


def ramp_towards(spec: UnitSpec, last: Command, target_kw: float, time_s: float, step_s: float) -> Command:
    """Band and ramp alone. No unit can stay below its minimum, so a start and a stop cross that gap at once."""
    if not last.p_kw:
        if not target_kw:
            return last
        delay_s = spec.start_delay_s(time_s - last.switched_s)
        floor_kw = spec.least_kw if delay_s else spec.p_min_kw
        size_kw = min(abs(target_kw), max(floor_kw, spec.ramp_kw(step_s - delay_s)))
        return Command(math.copysign(size_kw, target_kw), time_s, time_s + delay_s)
    side, down_kw = math.copysign(1.0, last.p_kw), spec.ramp_kw(step_s)
    if not target_kw and abs(last.p_kw) <= max(spec.p_min_kw, down_kw):
        return Command(0.0, time_s)
    up_kw = spec.ramp_kw(min(step_s, time_s + step_s - last.loadable_s))
    size_kw = min(max(side * spec.clamp(target_kw), abs(last.p_kw) - down_kw), abs(last.p_kw) + up_kw)
    return Command(side * size_kw + 0.0, last.switched_s, last.loadable_s, last.reason)


def towards_safety(
    spec: UnitSpec, last: Command, safe_kw: float, p_kw: float | None, time_s: float, step_s: float | None
) -> tuple[Command, bool]:
    """The next move, at once if `step_s` is None, and whether it arrives. Only a unit seen running is left so."""
    is_left_on = spec.curtailed or (last.p_kw and spec.delivers(p_kw or 0.0))
    target_kw = spec.clamp(safe_kw) if safe_kw and is_left_on else 0.0
    command = Command(target_kw, time_s) if step_s is None else ramp_towards(spec, last, target_kw, time_s, step_s)
    return command, command.p_kw == target_kw
