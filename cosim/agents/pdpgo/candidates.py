"""One unit's part in the candidate commitments, which the agents extend period by period. All of it is private."""

from typing import NamedTuple

import numpy as np

from cosim.agents.automaton import Automaton
from cosim.agents.interface import UnitStatus
from cosim.agents.members import is_switched
from cosim.agents.reach import STORE_HIGH, STORE_LOW
from grid_models.arrays import Array, Positions

#: For how many periods after a candidate's last the agents add up what they could and must give.
LOOKAHEAD = 8
#: Candidates count as the same where a unit's power and store are in the same such share of its ramp and capacity.
_GRAIN = 0.1


class Standing(NamedTuple):
    """Where each candidate leaves the unit."""

    states: Positions
    p_kw: Array
    store_kwh: Array

    def take(self, rows: Positions) -> "Standing":
        return Standing(self.states[rows], self.p_kw[rows], self.store_kwh[rows])


class Options(NamedTuple):
    """The ways to go on from the candidates."""

    parents: Positions
    states: Positions
    low_kw: Array
    high_kw: Array
    switch_costs: Array

    def take(self, rows: Positions) -> "Options":
        return Options(*(each[rows] for each in self))  # type: ignore[arg-type]


class UnitModel:
    def __init__(self, unit: UnitStatus, period_s: float, horizon: int) -> None:
        self.unit, self.automaton = unit, Automaton(unit, period_s, horizon, is_switched(unit.spec))
        self._spec, self._hours = unit.spec, period_s / 3600
        self._ramp_kw = min(unit.spec.ramp_kw(period_s), unit.spec.p_max_kw)
        self.is_slow = self._ramp_kw < unit.spec.p_max_kw
        now_kw = min(unit.setpoint_kw, self.automaton.most_kw)
        self.present = Standing(np.zeros(1, np.intp), np.array([now_kw]), np.array([unit.store_kwh or 0.0]))

    def window_kw(self, before_kw: Array) -> tuple[Array, Array]:
        """While it runs, in a period next to one with this power."""
        least_kw, most_kw = self.automaton.least_kw, self.automaton.most_kw
        high_kw = np.minimum(np.maximum(before_kw + self._ramp_kw, least_kw), most_kw)
        return np.minimum(np.maximum(before_kw - self._ramp_kw, least_kw), high_kw), high_kw

    def options(self, standing: Standing, period: int) -> Options:
        """Off or on. One that is slow or stores heat may also go as low or as high as it can, for what is to come."""
        automaton, (low_kw, high_kw) = self.automaton, self.window_kw(standing.p_kw)
        off_costs, on_costs = automaton.switch_costs[:, standing.states]
        off_costs = np.where(standing.p_kw > max(automaton.least_kw, self._ramp_kw), np.inf, off_costs)
        if self._spec.heat:
            low_kw, high_kw = self._within_store(standing.store_kwh, period, low_kw, high_kw)
        ways = [(0, 0 * low_kw, 0 * low_kw, off_costs), (1, low_kw, high_kw, on_costs)]
        if self.is_slow or self._spec.heat:
            ways += [(1, end_kw, end_kw, np.where(high_kw > low_kw, on_costs, np.inf)) for end_kw in (low_kw, high_kw)]
        parents = np.arange(len(low_kw))
        parts = [(parents, automaton.after[on, standing.states], *rest) for on, *rest in ways]
        options = Options(*map(np.concatenate, zip(*parts, strict=True)))
        return options.take(np.flatnonzero(np.isfinite(options.switch_costs)))

    def after(self, standing: Standing, options: Options, p_kw: Array, period: int) -> Standing:
        store_kwh = standing.store_kwh[options.parents]
        if heat := self._spec.heat:
            fed_kw = (heat.at_p_min_kw + self._spec.heat_per_kw * (p_kw - self._spec.p_min_kw)) * (p_kw > 0)
            store_kwh = self._coasting_kwh(store_kwh, period) + fed_kw * self._hours
        return Standing(options.states, p_kw, store_kwh)

    def heat_missed_kw(self, standing: Standing) -> Array:
        capacity_kwh = self._spec.heat.capacity_kwh if self._spec.heat else 0.0
        inside_kwh = np.clip(standing.store_kwh, STORE_LOW * capacity_kwh, STORE_HIGH * capacity_kwh)
        return np.abs(standing.store_kwh - inside_kwh) / self._hours

    def likeness(self, standing: Standing) -> Array:
        """What must agree for two candidates to have the same future."""
        capacity_kwh = self._spec.heat.capacity_kwh if self._spec.heat else np.inf
        grains = standing.p_kw * self.is_slow / self._ramp_kw, standing.store_kwh / capacity_kwh
        return np.array([standing.states, *(np.round(each / _GRAIN) for each in grains)])

    def reach_kw(self, standing: Standing, periods: int) -> tuple[Array, Array]:
        """The least and the most that it can give in each of the next periods, by period and candidate."""
        automaton, ahead = self.automaton, np.arange(periods)[:, None]
        on, waits, least_kw = automaton.on[standing.states], automaton.waits[standing.states], automaton.least_kw
        rising = ahead - np.where(on, 0, np.minimum(waits, periods))
        first_kw = np.maximum(standing.p_kw + self._ramp_kw, least_kw)
        highest_kw = np.minimum(first_kw + rising * self._ramp_kw, automaton.most_kw) * (rising >= 0)
        before_kw = standing.p_kw - ahead * self._ramp_kw
        bound = on & ((ahead < waits) | (before_kw > max(least_kw, self._ramp_kw)))
        return np.maximum(before_kw - self._ramp_kw, least_kw) * bound, highest_kw

    def _coasting_kwh(self, store_kwh: Array, period: int) -> Array:
        assert self._spec.heat
        return (
            store_kwh * (1 - self._spec.heat.loss_per_h * self._hours) - self.unit.heat_demand_kw[period] * self._hours
        )

    def _within_store(self, store_kwh: Array, period: int, low_kw: Array, high_kw: Array) -> tuple[Array, Array]:
        heat = self._spec.heat
        assert heat
        aims_kwh = heat.capacity_kwh * np.array([[STORE_LOW], [STORE_HIGH]]) - self._coasting_kwh(store_kwh, period)
        ends_kw = self._spec.p_min_kw + (aims_kwh / self._hours - heat.at_p_min_kw) / max(self._spec.heat_per_kw, 1e-9)
        least_kw, most_kw = np.clip(ends_kw, low_kw, high_kw)
        return least_kw, most_kw
