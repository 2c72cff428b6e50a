"""Anders et al., "A Trust- and Cooperation-Based Solution of a Dynamic Resource Allocation Problem"."""

import random
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cosim.agents.interface import Problem
from cosim.agents.market.contracts import Appraisal
from cosim.agents.market.house import AuctionHouse, tolerance_kw
from cosim.agents.members import Members
from cosim.agents.outcome import Details, Outcome
from cosim.agents.regional import Allocation, prices
from cosim.agents.trees import Tree
from grid_models.arrays import Array, Positions


@dataclass(frozen=True)
class _OneWinner:
    """Section IV-A: each call announces all that remains, and the best proposal wins."""

    tolerance_kw: float
    iterations: int

    def calls(self, remaining_kw: Array) -> Iterable[Array]:
        return [remaining_kw]

    def winners(self, proposals: Appraisal, remaining_kw: Array, chances: Array) -> Positions:
        return np.array([0])


class Trucaos:
    def __init__(self, trust: bool = True, tolerance_kw: float | None = None, iterations: int = 1000) -> None:
        self._trusting, self._tolerance_kw, self._iterations = trust, tolerance_kw, iterations
        self._house = AuctionHouse(trust)

    def plan(self, problem: Problem) -> Outcome:
        units, within_s = problem.units, min(problem.reserve_within_s, problem.period_s)
        members = Members.of_units(units, problem.period_s, problem.horizon, within_s, self._trusting)
        tree = Tree.path(np.array(problem.expected_kw if self._trusting else problem.demand_kw, float))
        draw = random.Random(f"admission/{problem.seed}/{problem.time_s}").random
        admitted = np.array([draw() >= unit.trust.distrust * self._trusting for unit in units.values()], bool)
        capacity_kw = sum(unit.spec.p_max_kw for unit in units.values())
        rules = _OneWinner(tolerance_kw(self._tolerance_kw, capacity_kw), self._iterations)
        auction = self._house.hold(problem, members, tree, problem.top.required_below_kw, rules, admitted)
        held = auction.contracts
        figures = {
            "iterations": float(auction.iterations),
            "barred": float((~admitted).sum()),
            "expected_miss_kw": auction.miss_kw,
            "expected_cost": float(held.cost_per_h.sum()) * problem.period_s / 3600,
        }
        agreed = prices(members.names, Allocation(held.p_kw, held.expected_kw, held.cost_per_h), tree)
        return Outcome(
            dict(zip(units, held.p_kw.tolist(), strict=True)),
            Details({}, agreed, figures, tuple(auction.remaining_kw.tolist())),
        )
