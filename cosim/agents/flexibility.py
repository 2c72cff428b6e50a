"""What units of any type can do from their measured state, period by period. Powers have their sign.

The last axis of every array is the units'. A store is kept where the rest of the horizon can still be served.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.agents.automaton import Automaton
from cosim.agents.interface import Problem, UnitStatus
from cosim.agents.reach import STORE_HIGH, STORE_LOW
from grid_models.arrays import Array, Flags, Positions

_BOUNDLESS, _TINY = 1e15, 1e-9


class Position(NamedTuple):
    states: Positions
    content_kwh: Array
    p_kw: Array


class Window(NamedTuple):
    low_kw: Array  #: if it runs
    high_kw: Array
    may_run: Flags
    may_rest: Flags

    def nearest_kw(self, wanted_kw: Array) -> Array:
        running_kw = np.minimum(np.maximum(wanted_kw, self.low_kw), self.high_kw)
        return running_kw * (self.may_run & (~self.may_rest | (np.abs(running_kw - wanted_kw) < np.abs(wanted_kw))))


class _Course(NamedTuple):
    """One unit over the periods. Its content becomes `kept` times itself, less `drained_kwh`, plus what it feeds."""

    low_kw: Array
    high_kw: Array
    kept: Array
    drained_kwh: Array
    least_kwh: Array  #: at the end of the period
    most_kwh: Array
    natural_kw: Array


class Flexibility:
    def __init__(self, units: Sequence[UnitStatus], problem: Problem) -> None:
        self.units, self.horizon, self.hours = units, problem.horizon, problem.period_s / 3600
        specs = [unit.spec for unit in units]
        self.switched = np.array([bool(s.p_min_kw or s.min_up_s or s.min_down_s) for s in specs], bool)
        courses = np.array([_course(unit, problem) for unit in units]).reshape(len(units), 7, self.horizon)
        #: The band while it runs; and what it would do on its own, limits aside.
        self.low_kw, self.high_kw, self.kept, self.drained_kwh, self.least_kwh, self.most_kwh, self.natural_kw = (
            courses.transpose(1, 2, 0).copy()
        )
        #: What it feeds its store in an hour: while it runs, and for each kW above and below 0.
        self.fed_kw, self.per_fed, self.per_drawn = np.array([_feeding(unit) for unit in units]).reshape(-1, 3).T
        self.capacity_kwh = np.array([(store.capacity_kwh if (store := s.heat or s.cells) else np.inf) for s in specs])
        self._ramp_kw = np.array([min(spec.ramp_kw(problem.period_s), _BOUNDLESS) for spec in specs])
        self._jump_kw = np.maximum(self._ramp_kw, [spec.least_kw for spec in specs] * self.switched)
        self._curtailed, self._sizes_kw = np.array([(s.curtailed, s.p_max_kw) for s in specs]).reshape(-1, 2).T
        self._ramp_kw[self._curtailed > 0] = self._jump_kw[self._curtailed > 0] = _BOUNDLESS

        pairs = zip(units, self.switched.tolist(), strict=True)
        automata = [Automaton(unit, problem.period_s, self.horizon, switched) for unit, switched in pairs]
        firsts = np.cumsum([0, *(len(each.on) for each in automata)])
        self._owners = np.repeat(np.arange(len(units)), np.diff(firsts))
        self._after = np.hstack(
            [np.empty((2, 0), np.intp), *(a.after + at for a, at in zip(automata, firsts, strict=False))]
        )
        self._allowed = np.hstack([np.empty((2, 0), bool), *(np.isfinite(each.switch_costs) for each in automata)])
        contents_kwh = np.array([unit.store_kwh or 0.0 for unit in units])
        self.present = Position(
            firsts[:-1], contents_kwh, np.array([u.setpoint_kw * u.available for u in units], float)
        )
        self._viable_kwh = self._look_ahead()

    def window(self, period: int, at: Position) -> Window:
        """Where no choice keeps the store within its band, the one that comes nearest."""
        reach_kw = np.where(at.p_kw == 0, self._jump_kw, self._ramp_kw)
        low_kw, high_kw = (
            np.clip(at.p_kw + side * reach_kw, self.low_kw[period], self.high_kw[period]) for side in (-1, 1)
        )
        coasting_kwh = self.kept[period] * at.content_kwh - self.drained_kwh[period]
        least_kwh, most_kwh = self._viable_kwh[period + 1]
        off, on = self._after[0][at.states], self._after[1][at.states]
        lacking_kwh, room_kwh = least_kwh[on] - coasting_kwh, most_kwh[on] - coasting_kwh
        ends_kw = [np.clip(self._power_kw(kwh), low_kw, high_kw) for kwh in (lacking_kwh, room_kwh)]
        on_miss = np.maximum(lacking_kwh - self._feeds_kwh(ends_kw[0]), self._feeds_kwh(ends_kw[1]) - room_kwh)
        off_miss = np.maximum(least_kwh[off] - coasting_kwh, coasting_kwh - most_kwh[off])
        absent = self.switched & (self.low_kw[period] == 0) & (self.high_kw[period] == 0)
        can_run = self._allowed[1][at.states] & ~absent
        can_rest = (self._allowed[0][at.states] & (np.abs(at.p_kw) <= self._jump_kw)) | ~can_run
        may_run = can_run & (~can_rest | (on_miss <= np.maximum(off_miss, _TINY)))
        may_rest = can_rest & (~may_run | (off_miss <= np.maximum(on_miss, _TINY)))
        return Window(np.minimum(*ends_kw), np.maximum(*ends_kw), may_run, may_rest)

    def advance(self, period: int, at: Position, p_kw: Array) -> Position:
        on = (p_kw != 0) | (~self.switched & self._allowed[1][at.states])
        content_kwh = (
            self.kept[period] * at.content_kwh - self.drained_kwh[period] + self._feeds_kwh(p_kw) * (p_kw != 0)
        )
        return Position(self._after[on.astype(np.intp), at.states], content_kwh, p_kw)

    def follow(self, wanted_kw: Array) -> tuple[Array, Array]:
        """The nearest schedules that can be run, and the stores after each period. The first axis is the periods'."""
        at, p_kw, contents_kwh = self.present, np.empty(wanted_kw.shape), np.empty(wanted_kw.shape)
        for period in range(self.horizon):
            at = self.advance(period, at, self.window(period, at).nearest_kw(wanted_kw[period]))
            p_kw[period], contents_kwh[period] = at.p_kw, at.content_kwh
        return p_kw + 0.0, contents_kwh

    def setpoints_kw(self, p_kw: Array) -> Array:
        """PV that is to give all it has gets no cap, since it may have more than was foreseen."""
        return np.where((self._curtailed > 0) & (p_kw >= self.high_kw[: len(p_kw)] - _TINY), self._sizes_kw, p_kw)

    def _feeds_kwh(self, p_kw: Array) -> Array:
        return (self.fed_kw + np.where(p_kw > 0, self.per_fed, self.per_drawn) * p_kw) * self.hours

    def _power_kw(self, feeds_kwh: Array) -> Array:
        rest_kw = feeds_kwh / self.hours - self.fed_kw
        return rest_kw / np.where(rest_kw * self.per_fed > 0, self.per_fed, self.per_drawn)

    def _look_ahead(self) -> Array:
        """The least and the most content, before each period and in each state, from which it can go on."""
        owners, viable = self._owners, np.empty((self.horizon + 1, 2, len(self._owners)))
        viable[-1] = [[-_BOUNDLESS], [_BOUNDLESS]]
        for period in reversed(range(self.horizon)):
            viable[period + 1] = np.clip(
                viable[period + 1], self.least_kwh[period, owners], self.most_kwh[period, owners]
            )
            feeds_kwh = np.sort([self._feeds_kwh(self.low_kw[period]), self._feeds_kwh(self.high_kw[period])], axis=0)
            resting, running = (viable[period + 1][:, after] for after in self._after)
            ways = np.array([resting, running - feeds_kwh[::-1, owners]])
            ways = np.where(self._allowed[:, None], ways, [[np.inf], [-np.inf]])
            hull = np.array([ways[:, 0].min(axis=0), ways[:, 1].max(axis=0)])
            viable[period] = (hull + self.drained_kwh[period, owners]) / self.kept[period, owners]
        return viable


def _feeding(unit: UnitStatus) -> tuple[float, float, float]:
    spec = unit.spec
    if spec.cells:
        return 0.0, -1 / spec.cells.efficiency, -spec.cells.efficiency
    slope = (
        (spec.heat_per_kw or spec.heat.at_p_max_kw / spec.p_max_kw * (spec.p_min_kw == spec.p_max_kw) or _TINY)
        if spec.heat
        else 1.0
    )
    return spec.heat.at_p_max_kw - slope * spec.p_max_kw if spec.heat else 0.0, spec.sign * slope, spec.sign * slope


def _course(unit: UnitStatus, problem: Problem) -> _Course:
    spec, ones, hours = unit.spec, np.ones(problem.horizon), problem.period_s / 3600
    low_kw, high_kw = spec.band_kw
    if spec.min_up_s or spec.min_down_s:
        low_kw, high_kw = sorted((spec.sign * spec.least_kw, spec.sign * spec.p_max_kw))
    band_kw = np.outer([low_kw, high_kw], ones) * unit.available
    course = _Course(*band_kw, ones, 0 * ones, -_BOUNDLESS * ones, _BOUNDLESS * ones, 0 * ones)  # type: ignore[call-arg]
    if spec.curtailed:
        offered_kw = np.clip(unit.offered_kw, 0, band_kw[1])
        return course._replace(high_kw=offered_kw, natural_kw=offered_kw)
    if heat := spec.heat:
        demand_kw = np.array(unit.heat_demand_kw)
        bounds_kwh = np.outer([STORE_LOW, STORE_HIGH], ones) * heat.capacity_kwh
        natural_kw = spec.sign * spec.p_max_kw * demand_kw / heat.at_p_max_kw
        return _Course(*band_kw, ones - heat.loss_per_h * hours, demand_kw * hours, *bounds_kwh, natural_kw)  # type: ignore[call-arg]
    if not (cells := spec.cells):
        return course
    if cells.arrival_s is None:
        kept = ones - cells.loss_per_h * hours
        return course._replace(kept=kept, least_kwh=cells.low_kwh * ones, most_kwh=cells.capacity_kwh * ones)
    # A vehicle charges in the periods that it stays throughout, and ends the last of them full.
    starts_s = problem.time_s + problem.period_s * np.arange(problem.horizon)
    arrivals_s, departures_s = np.array([cells.visit(time_s) for time_s in starts_s.tolist()]).T
    whole_periods = np.floor((departures_s - starts_s) / problem.period_s + 1e-6)
    here, fresh = whole_periods >= 1, np.diff(arrivals_s, prepend=arrivals_s[0]) > 0
    later_kwh = (whole_periods - 1) * hours * spec.p_max_kw * cells.efficiency
    least_kwh = np.where(here, cells.capacity_kwh - later_kwh, -_BOUNDLESS)
    most_kwh = np.where(here, cells.capacity_kwh + spec.p_min_kw * hours, _BOUNDLESS)
    return _Course(*(band_kw * here), np.where(fresh, 1e-12, 1.0), 0 * ones, least_kwh, most_kwh, band_kw[0] * here)  # type: ignore[call-arg]
