"""The members of a group as arrays: units, and abstractions of the groups within it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.agents.interface import UnitStatus
from cosim.agents.trees import Tree
from grid_models.arrays import Array, Flags
from grid_models.units.spec import UnitSpec

_TINY = 1e-6


class Reach(NamedTuple):
    low_kw: Array  #: if it runs
    high_kw: Array
    may_run: Flags
    may_rest: Flags


@dataclass(frozen=True)
class Members:
    """Each array has a row for each member, and one column unless it says otherwise."""

    names: tuple[str, ...]
    units: tuple[UnitStatus | None, ...]  #: None for a group
    #: A group's cost per hour is the highest of these lines, given as intercepts and slopes.
    cost_lines: tuple[Array | None, ...]
    now_kw: Array
    held_s: Array
    least_kw: Array  #: while it runs; 0 for a member that moves freely from 0
    most_kw: Array  #: 0 while it is broken
    rise_kw: Array  #: in one period
    fall_kw: Array
    floor_kw: Array  #: a column for each period
    ceiling_kw: Array
    min_up_s: Array
    min_down_s: Array
    costs: Array  #: the columns are quadratic, linear and fixed
    start_costs: Array  #: the columns are warm, cold, and the seconds of rest after which a start is cold
    quick_kw: Array  #: how far it moves within the time of a reserve; 0 if it holds none
    required_kw: Array  #: a group's own reserves; the columns are upward and downward
    gain: Array  #: the power expected for each kW that it promises
    reliability: Array  #: how much its reserve counts, from 0 to 1

    @classmethod
    def of_units(
        cls, units: Mapping[str, UnitStatus], period_s: float, horizon: int, within_s: float, trusting: bool
    ) -> "Members":
        table = np.array([_row(unit, period_s, within_s, trusting) for unit in units.values()]).reshape(-1, 16)
        now, held, least, most, reach, min_up, min_down, quick, gain, reliability = table.T[:10, :, None]
        zeros = np.zeros((len(units), horizon))
        return cls(
            *(tuple(units), tuple(units.values()), (None,) * len(units), now, held, least, most, reach, reach),
            *(zeros, zeros + most, min_up, min_down, table[:, 10:13], table[:, 13:], quick),
            *(np.zeros((len(units), 2)), gain, reliability),
        )

    @classmethod
    def joined(cls, parts: Sequence["Members"]) -> "Members":
        columns = ([getattr(part, each.name) for part in parts] for each in fields(cls))
        return cls(*(sum(each, ()) if isinstance(each[0], tuple) else np.concatenate(each) for each in columns))  # type: ignore[arg-type]

    @property
    def switched(self) -> Flags:
        """Those for which running and resting differ."""
        return self.least_kw[:, 0] > 0

    @cached_property
    def groups(self) -> Flags:
        return np.array([unit is None for unit in self.units], bool)

    def ramps_kw(self, ahead: int) -> tuple[Array, Array]:
        """Up and down. In the first period a group's floor and ceiling say all."""
        if ahead or not self.groups.any():
            return self.rise_kw, self.fall_kw
        rise_kw, fall_kw = np.where(self.groups[:, None], self.most_kw, [self.rise_kw, self.fall_kw])
        return rise_kw, fall_kw

    def reach(self, before_kw: Array, held_s: Array, ahead: int) -> Reach:
        """From `before_kw` into the period `ahead`, by the rules of the guard."""
        rise_kw, fall_kw = self.ramps_kw(ahead)
        floor_kw, ceiling_kw = self.floor_kw[:, ahead, None], self.ceiling_kw[:, ahead, None]
        high_kw = np.minimum(np.maximum(before_kw + rise_kw, self.least_kw), ceiling_kw)
        low_kw = np.maximum(np.maximum(before_kw - fall_kw, self.least_kw), floor_kw)
        on = before_kw > 0
        can_fall = before_kw <= np.maximum(self.least_kw, fall_kw)
        return Reach(
            np.minimum(low_kw, high_kw),
            high_kw,
            (self.most_kw > 0) & (on | (held_s + _TINY >= self.min_down_s)),
            (~on | ((held_s + _TINY >= self.min_up_s) & can_fall)) & (floor_kw <= 0),
        )

    def cost_per_h(self, p_kw: Array) -> Array:
        quadratic, linear, fixed = self.costs.T[:, :, None]
        costs = (quadratic * p_kw + linear) * p_kw + fixed * (p_kw > 0)
        for row in np.flatnonzero(self.groups):
            if (lines := self.cost_lines[row]) is not None:
                costs[row] = (lines[0, :, None] + lines[1, :, None] * p_kw[row]).max(axis=0)
        return costs

    def cost_on(self, tree: Tree, p_kw: Array, period_s: float) -> Array:
        """Per hour in each node, with a start spread over its period."""
        costs = self.cost_per_h(p_kw)
        if self.start_costs[:, :2].any():
            warm, cold, cold_after_s = self.start_costs.T[:, :, None]
            running = np.hstack([p_kw, self.now_kw]) > 0  # the last column is the present
            rested_s = np.where(running, 0.0, self.held_s)
            for level in tree.levels:
                before_s, was_on = rested_s[:, tree.parents[level]], running[:, tree.parents[level]]
                on = running[:, level]
                is_cold = (before_s >= cold_after_s) & np.isfinite(cold_after_s)
                costs[:, level] += np.where(is_cold, cold, warm) * (on & ~was_on) * 3600 / period_s
                rested_s[:, level] = np.where(on, 0.0, before_s + period_s)
        return costs


def is_switched(spec: UnitSpec) -> bool:
    """Whether running at no power would differ from resting."""
    starting = spec.start_s, spec.cold_start_s, spec.start_cost, spec.cold_start_cost
    return any((spec.p_min_kw, spec.min_up_s, spec.min_down_s, spec.cost.fixed, spec.heat, *starting))


def _row(unit: UnitStatus, period_s: float, within_s: float, trusting: bool) -> list[float]:
    spec, cost = unit.spec, unit.spec.cost
    level_kw = unit.setpoint_kw if spec.delivers(unit.setpoint_kw) else spec.p_max_kw
    gain, reliability = 1.0, 1.0
    if trusting and unit.trust.belief:
        gain = unit.trust.expected_kw(level_kw) / level_kw
        reliability = max(1 - unit.trust.risk_kw(level_kw) / level_kw, 0.0)
    return [
        min(unit.setpoint_kw, spec.p_max_kw) * unit.available,
        unit.held_for_s,
        spec.least_kw if is_switched(spec) else 0.0,
        spec.p_max_kw * unit.available,
        min(spec.ramp_kw(period_s), 1e3 * spec.p_max_kw),
        spec.min_up_s,
        spec.min_down_s,
        min(spec.ramp_kw(within_s), 2 * spec.p_max_kw) * (unit.balances and unit.available),
        gain,
        reliability,
        *(cost.quadratic, cost.linear, cost.fixed),
        *(spec.start_cost, spec.cold_start_cost, spec.cold_after_s),
    ]
