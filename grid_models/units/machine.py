"""A unit in time: start sequence, ramp, lag, stop, breakdown, and its store, battery or sunshine."""

import math
import random
from collections.abc import Callable
from typing import Literal

from grid_models.units.spec import DAY_S, UnitSpec
from grid_models.units.store import Cells, HeatStore

State = Literal["off", "starting", "running", "stopping", "broken"]

#: A unit that its full store has stopped may start again below this share of the store.
_RESTART_SHARE = 0.9
#: The longest stretch over which a store's heat flows count as constant.
_STORE_STEP_S = 30.0
_TINY_S = 1e-9


class Machine:
    """A `setpoint_kw` in the unit's direction runs it, and 0 stops it.

    A stop is always obeyed, as on a real set, so that a safe state can be reached at any time: the
    minimum up time is the guard's to keep. A start waits for the minimum down time.
    """

    def __init__(
        self,
        spec: UnitSpec,
        seed: str,
        heat_demand_kw: Callable[[float], float] = lambda _: 0.0,
        offered_kw: Callable[[float], float] | None = None,
    ) -> None:
        self.spec = spec
        self.setpoint_kw = 0.0
        self.time_s = 0.0
        self.state: State = "off"
        self._p_kw = 0.0
        self.delivered_shares = (1.0, 1.0)  #: of its power, at 0 and at its maximum
        self.store = HeatStore(spec.heat, spec.heat.initial_kwh) if spec.heat else None
        self._heat_demand_kw = heat_demand_kw
        self.cells = Cells(spec.cells, spec.cells.initial_kwh) if spec.cells else None
        self._offered_kw = offered_kw
        self._store_full = False
        self._lasted = False  # a battery that is empty just now still reads as it ran
        self._governor_kw = 0.0  # the ramped reference that the power lags behind
        self._off_since_s = -math.inf
        self._until_s = 0.0  # the end of the start or of the repair
        self._random = random.Random(seed)
        self._planned_failures_s = sorted(spec.breakdown.at_s)
        self._life_s = self._draw_life()
        if spec.initial_kw:
            self.state = "running"
            self.setpoint_kw = self._p_kw = self._governor_kw = spec.initial_kw

    @property
    def p_kw(self) -> float:
        return self._delivered_kw(self._p_kw)

    @property
    def on_line(self) -> bool:
        return self.state in ("running", "stopping")

    def advance_to(self, time_s: float) -> None:
        """Move from event to event, so that the result does not depend on how time is cut up."""
        if self._is_at_rest():
            self.time_s = time_s if time_s - self.time_s > _TINY_S else self.time_s
            return
        while time_s - self.time_s > _TINY_S:
            self._switch()
            self._run(min(time_s - self.time_s, self._next_event_s()))
        self._switch()

    def break_down(self, until_s: float) -> None:
        until_s = max(until_s, self._until_s) if self.state == "broken" else until_s
        self._shut_down()
        self.state, self._until_s = "broken", until_s

    def lose_control(self) -> None:
        """Its controller restarts: the breaker opens and the setpoint is forgotten."""
        self.setpoint_kw = 0.0
        if self.state != "broken":
            self._shut_down()

    def _is_at_rest(self) -> bool:
        """Whether nothing will happen to it until it is told something else."""
        if self.store or self.cells or self._planned_failures_s or self._life_s < math.inf:
            return False
        steady = self.setpoint_kw == self._governor_kw == self._p_kw
        return steady and self.state == ("running" if self.setpoint_kw else "off")

    def _delivered_kw(self, p_kw: float) -> float:
        at_zero, at_most = self.delivered_shares
        if self._offered_kw:
            p_kw = min(p_kw, max(self._offered_kw(self.time_s), 0.0))
        elif self.cells and not (self._lasted or self.cells.allows(p_kw, self.time_s)):
            return 0.0
        return p_kw * (at_zero + (at_most - at_zero) * abs(p_kw) / self.spec.p_max_kw)

    def _switch(self) -> None:
        spec, now_s = self.spec, self.time_s + _TINY_S
        if self.store:
            self._store_full = self.store.share >= (_RESTART_SHARE if self._store_full else 1.0)
        wanted = spec.size_kw(self.setpoint_kw) > 0 and not self._store_full
        if self._life_s <= _TINY_S or (self._planned_failures_s and self._planned_failures_s[0] <= now_s):
            self._planned_failures_s = [at_s for at_s in self._planned_failures_s if at_s > now_s]
            self._life_s = self._draw_life()
            self.break_down(self.time_s + spec.breakdown.repair_s)
        if (self.state == "broken" and self._until_s <= now_s) or (self.state == "starting" and not wanted):
            self.state = "off"
        if self.state == "off" and wanted and now_s - self._off_since_s >= spec.min_down_s:
            self.state, self._until_s = (
                "starting",
                self.time_s + spec.start_delay_s(now_s - self._off_since_s),
            )
        if self.state == "starting" and self._until_s <= now_s:
            self.state, self._governor_kw = "running", spec.clamp(0.0)
        if self.on_line:
            self.state = "running" if wanted else "stopping"
            if math.isinf(spec.ramp_kw_per_s):
                self._governor_kw = self._target_kw()
            if not spec.lag_s:
                self._p_kw = self._governor_kw
            if not wanted and abs(self._governor_kw) <= spec.p_min_kw:
                self._shut_down()

    def _shut_down(self) -> None:
        if self.on_line:
            self._off_since_s = self.time_s
        self.state, self._p_kw, self._governor_kw = "off", 0.0, 0.0

    def _target_kw(self) -> float:
        return self.spec.clamp(self.setpoint_kw if self.state == "running" else 0.0)

    def _next_event_s(self) -> float:
        waits = [at_s - self.time_s for at_s in self._planned_failures_s[:1]]
        if self.store:
            waits.append(_STORE_STEP_S)
        if self.cells:
            arrival_s, departure_s = self.cells.spec.visit(self.time_s)
            waits += [_STORE_STEP_S, departure_s - self.time_s, arrival_s + DAY_S - self.time_s]
        if self.on_line:
            waits += [self._life_s, abs(self._target_kw() - self._governor_kw) / self.spec.ramp_kw_per_s]
        elif self.state == "off":
            waits.append(self._off_since_s + self.spec.min_down_s - self.time_s)
        else:
            waits.append(self._until_s - self.time_s)
        return min((wait for wait in waits if wait > 0), default=math.inf)

    def _run(self, duration_s: float) -> None:
        spec, before_kw = self.spec, self._p_kw
        if self.on_line:
            self._life_s -= duration_s
            start_kw, target_kw = self._governor_kw, self._target_kw()
            reach_kw = spec.ramp_kw(duration_s + _TINY_S)
            self._governor_kw = self._p_kw = min(max(target_kw, start_kw - reach_kw), start_kw + reach_kw)
            if spec.lag_s:  # the exact response of a first-order lag to a ramp
                trail_kw = (self._governor_kw - start_kw) / duration_s * spec.lag_s
                decay = math.expm1(-duration_s / spec.lag_s)
                self._p_kw += (before_kw - start_kw) * (1 + decay) + trail_kw * decay
        if self.store:
            heat_kw = (spec.heat_kw(self._delivered_kw(before_kw)) + spec.heat_kw(self.p_kw)) / 2
            self.store.advance(duration_s, heat_kw, self._heat_demand_kw(self.time_s + duration_s / 2))
        if self.cells:
            mean_kw = (self._delivered_kw(before_kw) + self.p_kw) / 2
            self._lasted = self.cells.advance(self.time_s, self.time_s + duration_s, mean_kw)
        self.time_s += duration_s

    def _draw_life(self) -> float:
        mean_s = self.spec.breakdown.mean_time_between_s
        return self._random.expovariate(1 / mean_s) if mean_s else math.inf
