"""Kosak et al., "An Approach to Robust Resource Allocation in Large-Scale Systems of Systems", section IV."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from cosim.agents.interface import Problem
from cosim.agents.market.contracts import Appraisal
from cosim.agents.market.house import AuctionHouse, tolerance_kw
from cosim.agents.market.winners import best_combination
from cosim.agents.members import Members
from cosim.agents.regional import Allocation, Regional
from cosim.agents.trees import Tree
from grid_models.arrays import Array, Positions

#: A call is for a share only if that is above this many times the tolerance; in the paper 1,000 kW and 5 kW.
_LARGE_CALL = 200


@dataclass(frozen=True)
class _Combinations:
    tolerance_kw: float
    iterations: int
    call_share: float
    filters: bool
    usual_price: float | None

    def calls(self, remaining_kw: Array) -> Iterator[Array]:
        large = np.abs(remaining_kw) * self.call_share > _LARGE_CALL * self.tolerance_kw
        if large.any():
            yield np.where(large, self.call_share * remaining_kw, remaining_kw)
        yield remaining_kw

    def winners(self, proposals: Appraisal, remaining_kw: Array, chances: Array) -> Positions:
        """The filter passes what would not raise the usual price; failing that, the best."""
        passed = np.arange(len(proposals.rows))
        if self.filters and self.usual_price is not None:
            passed = np.flatnonzero(proposals.cost_per_h <= self.usual_price * proposals.energy_kw)
        if self.filters and (self.usual_price is None or not len(passed)):
            passed = np.flatnonzero(proposals.rank == proposals.rank[0])
        if len(passed) == 1:
            return passed
        terms = proposals.change_kw[passed], proposals.violation_kw[passed], proposals.cost_per_h[passed]
        return passed[best_combination(*terms, remaining_kw, chances)]


@dataclass
class TrucaosR(Regional):
    tolerance_kw: float | None = None
    iterations: int = 1000
    call_share: float = 0.2
    price_memory: int = 5

    def __post_init__(self) -> None:
        self._houses: dict[str, AuctionHouse] = defaultdict(lambda: AuctionHouse(self.trust))
        self._prices: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=self.price_memory))

    def allocate(self, problem: Problem, group: str, members: Members, tree: Tree, reserve_kw: Array) -> Allocation:
        prices, capacity_kw = self._prices[group], sum(unit.spec.p_max_kw for unit in problem.units.values())
        rules = _Combinations(
            tolerance_kw(self.tolerance_kw, capacity_kw),
            self.iterations,
            self.call_share,
            self.price_memory > 0,
            fmean(prices) if prices else None,
        )
        auction = self._houses[group].hold(problem, members, tree, reserve_kw, rules)
        held = auction.contracts
        if (total_kw := float(held.expected_kw.sum(axis=0) @ tree.chances)) > 0:
            prices.append(float(held.payable_per_h.sum(axis=0) @ tree.chances) / total_kw)
        return Allocation(held.p_kw, held.expected_kw, held.cost_per_h, auction.iterations)
