"""The members' limits and costs on a scenario tree, as a mixed-integer program."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.members import Members
from cosim.agents.reach import STORE_HIGH, STORE_LOW
from cosim.agents.trees import Tree
from cosim.agents.uncertainty import LOST_LOAD_PRICES
from grid_models.arrays import Array, Flags
from grid_models.program import Columns, Objective, Program

_TINY = 1e-6


class MemberModel:
    """Columns come as members by nodes. -1 stands where a member has no such variable."""

    def __init__(self, program: Program, members: Members, tree: Tree, period_s: float) -> None:
        self._program, self._members, self._tree, self._period_s = program, members, tree, period_s
        self._shape = len(members.names), len(tree.parents)
        everyone, switched = np.ones(self._shape[0], bool), members.switched
        self.p_kw = self._variables(everyone, members.floor_kw[:, tree.aheads], members.ceiling_kw[:, tree.aheads])

        was_on, elapsed_s = members.now_kw > 0, members.held_s + tree.aheads * period_s + _TINY
        may_run = (members.most_kw > 0) & (was_on | (elapsed_s >= members.min_down_s))
        self._on = self._variables(switched, was_on & (elapsed_s < members.min_up_s), may_run, whole=True)
        self._starts, self._stops = self._variables(switched, 0, 1), self._variables(switched, 0, 1)
        on, starts, stops, first = self._on, self._starts, self._stops, tree.parents < 0
        changes = (1, on), (-1, self._before(on)), (-1, starts), (1, stops)
        self._constrain(switched, was_on * first, was_on * first, *changes)
        self._constrain(switched, -np.inf, 0, (1, self.p_kw), (-members.most_kw, on))
        self._constrain(switched, 0, np.inf, (1, self.p_kw), (-members.least_kw, on))
        for row in np.flatnonzero(switched):
            program.constrain(-np.inf, 0, (1, self._within(starts[row], members.min_up_s[row, 0])), (-1, on[row]))
            program.constrain(-np.inf, 1, (1, self._within(stops[row], members.min_down_s[row, 0])), (1, on[row]))

        for sign, switches, now_kw, later_kw in zip(
            (1, -1), (starts, stops), members.ramps_kw(0), members.ramps_kw(1), strict=True
        ):
            ramp_kw = np.where(first, now_kw, later_kw)
            move = (sign, self.p_kw), (-sign, self._before(self.p_kw))
            jump = -np.maximum(members.least_kw - ramp_kw, 0), switches
            limited = (later_kw < members.most_kw)[:, 0]
            self._constrain(limited, -np.inf, ramp_kw + sign * members.now_kw * first, *move, jump)

    def read(self, solution: Array) -> Array:
        """A solver's "whole" and "0" are only nearly so."""
        members = self._members
        p_kw = np.clip(solution[self.p_kw].round(7), members.least_kw, np.maximum(members.most_kw, members.least_kw))
        return p_kw * ((self._on < 0) | (solution[self._on] > 0.5)) + 0.0

    def cost(self) -> Objective:
        members, chances = self._members, self._tree.chances
        quadratic, linear, fixed = members.costs.T[:, :, None]
        warm, cold, cold_after_s = members.start_costs.T[:, :, None]
        per_start = chances * 3600 / self._period_s
        curved = self._variables((quadratic[:, 0] > 0) | members.groups, -np.inf, np.inf)
        for row in np.flatnonzero(curved[:, 0] >= 0):
            if (lines := members.cost_lines[row]) is None:
                band_kw = members.least_kw[row, 0], members.most_kw[row, 0]
                self._program.above_parabola(curved[row], quadratic[row, 0], self.p_kw[row], self._on[row], *band_kw)
            for intercept, slope in () if lines is None else lines.T:
                self._program.constrain(intercept, np.inf, (1, curved[row]), (-slope, self.p_kw[row]))
        colds = self._variables(members.switched & (cold > warm)[:, 0] & np.isfinite(cold_after_s[:, 0]), 0, 1)
        for row in np.flatnonzero(colds[:, 0] >= 0):
            rested_s = members.held_s[row] + self._tree.aheads * self._period_s
            still_warm = (members.now_kw[row] == 0) & (rested_s < cold_after_s[row])
            stopped = self._within(self._stops[row], cold_after_s[row, 0])
            self._program.constrain(-1.0 * still_warm, np.inf, (1, colds[row]), (-1, self._starts[row]), (1, stopped))
        running = [(chances * linear, self.p_kw), (chances * fixed, self._on), (chances, curved)]
        return [*running, (per_start * warm, self._starts), (per_start * (cold - warm), colds)]

    def commit_before_the_outcome(self) -> None:
        """All nodes of a period start and stop alike."""
        leading = self._on[:, self._tree.lead[self._tree.aheads]]
        others = np.where(leading == self._on, -1, [self._on, leading])
        self._constrain(self._members.switched, 0, 0, (1, others[0]), (-1, others[1]))

    def lost_load(self, price: float | None) -> Objective:
        """The demand that the others could not meet, started or not, if a unit broke down in a period."""
        members, tree, program = self._members, self._tree, self._program
        specs = [unit.spec if unit else None for unit in members.units]
        means_s = np.array([(spec and spec.breakdown.mean_time_between_s) or np.inf for spec in specs])
        if np.isinf(means_s).all():
            return []
        sizes_kw = np.array(
            [[spec.p_max_kw if spec else most] for spec, most in zip(specs, members.most_kw[:, 0], strict=True)]
        )
        usual_price = abs(members.cost_per_h(sizes_kw).sum()) / sizes_kw.sum() or 1.0
        rested_s = members.held_s + np.arange(len(tree.lead)) * self._period_s + _TINY
        known_kw = (members.most_kw * ((members.now_kw > 0) | (rested_s >= members.min_down_s))).sum(axis=0)
        locked = [
            (members.most_kw[row, 0], self._within(self._stops[row], members.min_down_s[row, 0])[tree.lead])
            for row in np.flatnonzero(members.min_down_s[:, 0])
        ]
        spare_kw, spare = known_kw - tree.values_kw[tree.lead], program.variables(len(tree.lead), -np.inf, np.inf)
        program.constrain(spare_kw, spare_kw, (1, spare), *locked)
        terms: Objective = []
        for row in np.flatnonzero(np.isfinite(means_s) & (members.most_kw[:, 0] > 0)):
            lost, on = program.variables(len(tree.lead), 0, np.inf), self._on[row, tree.lead]
            slack_kw = members.most_kw[row] + np.maximum(tree.values_kw[tree.lead], 0) if members.switched[row] else 0.0
            program.constrain(members.most_kw[row] - slack_kw, np.inf, (1, lost), (1, spare), (-slack_kw, on))
            chance = -math.expm1(-self._period_s / means_s[row])
            terms.append((chance * (LOST_LOAD_PRICES * usual_price if price is None else price), lost))
        return terms

    def heat_missed(self) -> Objective:
        """By how much the stores leave the band that they are planned in."""
        tree, hours, missed = self._tree, self._period_s / 3600, list[tuple[ArrayLike, Columns]]()
        for row, unit in enumerate(self._members.units):
            if unit and (heat := unit.spec.heat):
                slope, kept = unit.spec.heat_per_kw, 1 - heat.loss_per_h * hours
                known_kwh = -hours * np.array(unit.heat_demand_kw)[tree.aheads]
                known_kwh += kept * (unit.store_kwh or 0.0) * (tree.parents < 0)
                content = self._program.variables(self._shape[1], -np.inf, np.inf)
                fed = (
                    (-slope * hours, self.p_kw[row]),
                    ((slope * unit.spec.p_min_kw - heat.at_p_min_kw) * hours, self._on[row]),
                )
                self._program.constrain(known_kwh, known_kwh, (1, content), (-kept, self._before(content)), *fed)
                beyond = self._program.variables(self._shape[1], 0, np.inf)
                self._program.constrain(STORE_LOW * heat.capacity_kwh, np.inf, (1, content), (1, beyond))
                self._program.constrain(-np.inf, STORE_HIGH * heat.capacity_kwh, (1, content), (-1, beyond))
                missed.append((tree.chances, beyond))
        return missed

    def reserves(self, share: float) -> list[Columns]:
        """Upward and downward in the first period's nodes, each at most what `available_kw` gives."""
        members, first, found = self._members, self._tree.first, []
        holding, free = members.quick_kw[:, 0] > 0, ~members.switched[:, None]
        p_kw, on = self.p_kw[:, first], self._on[:, first]
        for sign, switches, end_kw in ((1, self._starts, members.most_kw), (-1, self._stops, members.least_kw)):
            reserve = self._variables(holding | members.groups, 0, np.inf * np.ones(p_kw.shape))
            self._constrain(members.groups & ~holding, 0, 0, (1, reserve))
            self._constrain(holding, -np.inf, sign * end_kw * free, (1, reserve), (sign, p_kw), (-sign * end_kw, on))
            # Where the planned move takes more than the ramp, as a start may, the reserve is 0 and not below.
            excess_kw = np.maximum(share * members.least_kw - members.quick_kw, 0.0)
            reach_kw = np.maximum(
                sign * (members.ceiling_kw if sign > 0 else members.floor_kw)[:, :1] - sign * members.now_kw, 0
            )
            quick_kw = np.where(
                members.groups[:, None], np.maximum(members.quick_kw, share * reach_kw), members.quick_kw
            )
            ramp_kw = quick_kw + sign * share * members.now_kw
            self._constrain(
                holding, -np.inf, ramp_kw, (1, reserve), (sign * share, p_kw), (-excess_kw, switches[:, first])
            )
            found.append(reserve)
        return found

    def _variables(self, rows: Flags, low: ArrayLike, high: ArrayLike, whole: bool = False) -> Columns:
        """As wide as the bounds, or as the tree where those are the same in all nodes."""
        shape = np.broadcast_shapes(np.shape(low), np.shape(high)) or self._shape
        columns, (lows, highs) = np.full(shape, -1), (np.broadcast_to(each, shape)[rows] for each in (low, high))
        columns[rows] = self._program.variables(lows.size, lows.ravel(), highs.ravel(), whole=whole).reshape(lows.shape)
        return columns

    def _constrain(self, rows: Flags, low: ArrayLike, high: ArrayLike, *terms: tuple[ArrayLike, Columns]) -> None:
        def flat(values: ArrayLike) -> np.ndarray:
            return np.broadcast_to(values, terms[0][1].shape)[rows].ravel()

        self._program.constrain(flat(low), flat(high), *((flat(factor), flat(columns)) for factor, columns in terms))

    def _before(self, columns: Columns) -> Columns:
        return np.where(self._tree.parents < 0, -1, columns[..., self._tree.parents])

    def _within(self, columns: Columns, duration_s: float) -> Columns:
        """For each node, its own and those of the nodes less than `duration_s` before it."""
        nodes = self._tree.ancestors(max(math.ceil(duration_s / self._period_s - _TINY), 1))
        return np.where(nodes < 0, -1, columns[nodes])
