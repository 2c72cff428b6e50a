"""One unit's starts and stops: what its minimum times allow, and what is best at given prices. All of it is private."""

import math

import numpy as np

from cosim.agents.interface import UnitStatus
from grid_models.arrays import Array, Positions

_TINY = 1e-6


class Automaton:
    """A state is on or off and for how long, as far as that matters. The present is state 0."""

    def __init__(self, unit: UnitStatus, period_s: float, horizon: int, switched: bool) -> None:
        """Unless `switched`, it counts as on at any power."""
        spec, self.switched = unit.spec, switched
        self._spec, self._period_s = spec, period_s
        self.least_kw, self.most_kw = spec.least_kw * self.switched, spec.p_max_kw * unit.available
        cools = spec.cold_start_cost != spec.start_cost and math.isfinite(spec.cold_after_s)
        matters_s = max(spec.min_down_s, spec.cold_after_s * cools if cools else 0.0), spec.min_up_s
        running = bool(unit.available and (unit.setpoint_kw != 0 or not self.switched))
        states = {(running, min(unit.held_for_s, matters_s[running])): 0}
        rows, fresh = [], list(states)
        for _ in range(horizon + 1):
            known = len(states)
            for on, held_s in fresh:
                after = [(to, min(period_s + held_s * (to == on), matters_s[to])) for to in (False, True)]
                wait_s = (spec.min_up_s if on else spec.min_down_s) - held_s
                start_cost = 0.0 if on else spec.cost_of_start(held_s if cools else 0.0) * 3600 / period_s
                wait = max(math.ceil(wait_s / period_s - _TINY), 0)
                rows.append((*(states.setdefault(each, len(states)) for each in after), on, wait, start_cost))
            fresh = list(states)[known:]
        table = np.array(rows, float).T
        self.after: Positions = np.minimum(table[:2], len(rows) - 1).astype(np.intp)  #: by off and on
        self.on, self.waits = table[2] > 0, table[3]  #: the periods until it may switch
        if not (unit.available and self.switched):
            self.waits = np.full(len(rows), np.inf)
        #: Of being off and on next, per hour like all costs here; infinite where that is not allowed.
        self.switch_costs = np.where([self.on, ~self.on] & (self.waits > 0), np.inf, [0 * table[4], table[4]])

    def output_kw(self, prices: Array) -> Array:
        """While on, and whatever its ramp."""
        cost = self._spec.cost
        wanted_kw = (prices - cost.linear) / max(2 * cost.quadratic, 1e-12)
        return np.clip(wanted_kw, self.least_kw, max(self.most_kw, self.least_kw))

    def losses(self, prices: Array, p_kw: Array) -> Array:
        """What running costs beyond what it earns."""
        cost = self._spec.cost
        return (cost.quadratic * p_kw + cost.linear - prices) * p_kw + cost.fixed

    def outlook(self, prices: Array) -> tuple[Array, Array]:
        """The least loss from each state and period on, and the schedule that has it from the present."""
        p_kw = self.output_kw(prices)
        table, gains = np.zeros((len(prices) + 1, len(self.on))), np.zeros((len(prices), 2, 1))
        gains[:, 1, 0] = self.losses(prices, p_kw)
        choices = gains + self.switch_costs
        for period in reversed(range(len(prices))):
            choices[period] += table[period + 1][self.after]
            np.minimum(choices[period, 0], choices[period, 1], out=table[period])
        state, runs = 0, (choices[:, 1] < choices[:, 0]).tolist()
        after, on = self.after.tolist(), []
        for row in runs:
            on.append(row[state])
            state = after[row[state]][state]
        return table, p_kw * on
