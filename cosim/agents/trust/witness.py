"""What a unit owes, step by step: the power of a faultless twin that gets the setpoints which the guard let through."""

import math
from collections import deque
from dataclasses import replace
from itertools import islice

from cosim.agents.trust import Experience
from grid_models.units.machine import Machine
from grid_models.units.spec import Breakdown, UnitSpec

#: A reading that is more steps old says nothing about the present setpoint.
_OLDEST_STEPS = 64


class Witness:
    def __init__(self, spec: UnitSpec) -> None:
        self._spec = replace(spec, breakdown=Breakdown(), heat=None, cells=None)
        self._twin: Machine | None = None
        self._dues_kw: deque[float] = deque(maxlen=_OLDEST_STEPS)  # newest first
        # After a gap in the link the unit may lag its twin by as long as it takes to get anywhere.
        self._settling_s = spec.p_max_kw / spec.ramp_kw_per_s + spec.start_delay_s(math.inf) + 7 * spec.lag_s
        self._late, self._changed, self._excused_until_s = 0.0, math.inf, -math.inf  # the first two in steps ago
        self.due_kw = 0.0
        self.deviation_kw = math.nan  #: NaN if this step says nothing about the unit
        self._steps = self._all_steps = 0  # of this period: those that were judged, and all
        self._due_kw = self._due_squared = self._deviation_kw = self._all_due_kw = 0.0

    @property
    def starting(self) -> bool:
        return self._twin is not None and self._twin.state == "starting"

    def observe(self, time_s: float, setpoint_kw: float | None, p_kw: float | None, late: int, broken: bool) -> None:
        """`p_kw` is None without a good reading, and may answer a setpoint of up to `late` steps before the last."""
        self.deviation_kw = math.nan
        if setpoint_kw is None:
            return
        if self._twin is None:
            self._twin = Machine(replace(self._spec, initial_kw=setpoint_kw), "")
            self._twin.time_s, self.due_kw = time_s, setpoint_kw
            self._dues_kw.append(setpoint_kw)
            return
        twin = self._twin
        self._changed = self._changed + 1 if setpoint_kw == twin.setpoint_kw else 0
        self._note_gap(time_s, None if p_kw is None else late)
        twin.setpoint_kw = setpoint_kw
        twin.advance_to(time_s)
        if broken:
            twin.lose_control()
        self.due_kw = twin.p_kw
        self._dues_kw.appendleft(self.due_kw)
        self._all_steps, self._all_due_kw = self._all_steps + 1, self._all_due_kw + abs(self.due_kw)
        excused = broken or time_s <= self._excused_until_s
        if p_kw is not None and not excused and not (late and self._may_be_catching_up(p_kw, late)):
            self.deviation_kw = p_kw - self.due_kw
            self._steps += 1
            self._due_kw += abs(self.due_kw)
            self._due_squared += self.due_kw**2
            self._deviation_kw += -self.deviation_kw if self.due_kw < 0 else self.deviation_kw

    def so_far(self) -> tuple[float, float]:
        """What it has owed in this period and the size of its deviation, each summed over the steps."""
        return self._all_due_kw, abs(self._deviation_kw) * self._all_steps / (self._steps or 1)

    def close_period(self) -> Experience | None:
        experience = None
        if steps := self._steps:
            variance = max(self._due_squared / steps - (self._due_kw / steps) ** 2, 0.0)
            experience = Experience(self._due_kw / steps, self._deviation_kw / steps, round(math.sqrt(variance), 6))
        self._steps = self._all_steps = 0
        self._due_kw = self._due_squared = self._deviation_kw = self._all_due_kw = 0.0
        return experience

    def _note_gap(self, time_s: float, late: int | None) -> None:
        if late is not None and self._late > late + 2 and self._changed <= self._late:
            self._excused_until_s = time_s + self._settling_s
        self._late = self._late + 1 if late is None else late

    def _may_be_catching_up(self, p_kw: float, late: int) -> bool:
        if late >= _OLDEST_STEPS:
            return True
        dues_kw = list(islice(self._dues_kw, late + 1))
        outside_kw = max(min(dues_kw) - p_kw, p_kw - max(dues_kw), 0.0)
        return outside_kw < abs(p_kw - self.due_kw) / 2 - 1e-4 * self._spec.p_max_kw
