"""Schedules from the top group down, each on its own scenario tree: Kosak et al., section III."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.agents.abstraction import abstract, with_margins
from cosim.agents.interface import GroupStatus, Problem
from cosim.agents.members import Members
from cosim.agents.outcome import Branches, Details, Outcome
from cosim.agents.reserves import settle, spare_kw
from cosim.agents.trees import Tree, grow
from grid_models.arrays import Array


class Allocation(NamedTuple):
    """A row for each member, and a column for each node."""

    p_kw: Array
    expected_kw: Array
    cost_per_h: Array
    iterations: int = 0


def prices(names: tuple[str, ...], allocation: Allocation, tree: Tree) -> dict[str, float]:
    """What each member asks for a kWh, on average over its schedule."""
    costs, powers_kw = allocation.cost_per_h @ tree.chances, allocation.p_kw @ tree.chances
    return dict(
        zip(names, np.divide(costs, powers_kw, np.zeros_like(costs), where=powers_kw > 0).tolist(), strict=False)
    )


@dataclass
class Regional:
    trust: bool = True
    scenarios: int = 4
    bin_kw: float | None = None

    def allocate(self, problem: Problem, group: str, members: Members, tree: Tree, reserve_kw: Array) -> Allocation:
        """Share the tree's demand among one group's members, and keep `reserve_kw` free in the first period."""
        raise NotImplementedError

    def errors(self, problem: Problem, group: GroupStatus) -> Tree:
        """How the group's local demand may differ from its forecast."""
        known_kw = group.errors_kw if self.trust else group.errors_kw[:0]
        return grow(known_kw, group.error_now_kw, problem.horizon, self.scenarios, self.bin_kw)

    def plan(self, problem: Problem) -> Outcome:
        groups, members, errors = list(problem.top.walk()), dict[str, Members](), dict[str, Tree]()
        margins_kw: dict[str, Array] = {}  # how far the branches of a group and of those within it stray from the lead
        within_s = min(problem.reserve_within_s, problem.period_s)
        for group in reversed(groups):
            units = {name: problem.units[name] for name in group.units}
            parts = [Members.of_units(units, problem.period_s, problem.horizon, within_s, self.trust)]
            parts += [abstract(g.name, members[g.name], g.required_below_kw, problem.period_s) for g in group.groups]
            members[group.name] = Members.joined(parts)
            errors[group.name] = self.errors(problem, group)
            lowest_kw, highest_kw = errors[group.name].around(np.zeros(problem.horizon)).extremes_kw()
            margins_kw[group.name] = np.array([highest_kw, -lowest_kw]) + sum(margins_kw[g.name] for g in group.groups)

        figures = dict.fromkeys(("scenarios", "iterations", "expected_miss_kw", "expected_cost"), 0.0)
        outcome = Outcome({}, Details(figures=figures))
        total_kw = np.array(problem.demand_kw) + sum(tree.values_kw[tree.lead] for tree in errors.values())
        assigned = {problem.top.name: (total_kw, np.zeros(2))}
        shortfall_kw = total_kw.copy()
        for group in groups:
            (demand_kw, from_above_kw), own = assigned[group.name], members[group.name]
            tree, reserve_kw = errors[group.name].around(demand_kw), group.required_kw + from_above_kw
            if group.groups:
                below_kw = np.stack([margins_kw[below.name] for below in group.groups], axis=1)
                own = with_margins(own, below_kw, tree, problem.period_s)
            allocation = self.allocate(problem, group.name, own, tree, reserve_kw)
            spares_kw = spare_kw(own, allocation.p_kw[:, tree.lead[:1]], within_s / problem.period_s)
            reserves_kw = settle(spares_kw, reserve_kw).assigned_kw[:, :, 0]
            for row, below in enumerate(group.groups, len(group.units)):
                assigned[below.name] = allocation.p_kw[row, tree.lead], reserves_kw[:, row]
            shortfall_kw -= allocation.expected_kw[: len(group.units), tree.lead].sum(axis=0)
            _enter(outcome, group, allocation, tree, errors[group.name], problem.period_s)
        figures["scenarios"] /= len(groups)
        outcome.details = replace(outcome.details, shortfall_kw=tuple(shortfall_kw.tolist()))
        return outcome


def _enter(
    outcome: Outcome, group: GroupStatus, allocation: Allocation, tree: Tree, errors: Tree, period_s: float
) -> None:
    own, first, details = slice(len(group.units)), tree.first, outcome.details
    outcome.update(zip(group.units, allocation.p_kw[own, tree.lead].tolist(), strict=True))
    details.branches[group.name] = Branches(
        errors.values_kw[first],
        tree.chances[first],
        allocation.p_kw[own, first],
        allocation.expected_kw[own, first],
        int(tree.lead[0]),
    )
    details.prices.update(prices(group.units, allocation, tree))
    details.figures["scenarios"] += tree.scenarios
    details.figures["iterations"] += allocation.iterations
    details.figures["expected_miss_kw"] += float(
        np.abs(tree.values_kw - allocation.expected_kw.sum(axis=0)) @ tree.chances
    )
    details.figures["expected_cost"] += float(allocation.cost_per_h[own].sum(axis=0) @ tree.chances) * period_s / 3600
