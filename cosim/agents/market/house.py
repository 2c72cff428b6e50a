"""One group's auctions over time: the contracts that carry over from plan to plan."""

import numpy as np

from cosim.agents.interface import Problem
from cosim.agents.market.auction import Auction, Rules
from cosim.agents.market.bidders import Bidders
from cosim.agents.members import Members
from cosim.agents.trees import Tree
from grid_models.arrays import Array, Flags

#: Longer ones would take an auction minutes.
MAX_HORIZON = 200
_DEFAULT_TOLERANCE = 1e-4


def tolerance_kw(given_kw: float | None, capacity_kw: float) -> float:
    return given_kw or _DEFAULT_TOLERANCE * capacity_kw


class AuctionHouse:
    def __init__(self, trusting: bool) -> None:
        self._trusting = trusting
        self._last: tuple[float, Tree, Array] | None = None

    def hold(
        self,
        problem: Problem,
        members: Members,
        tree: Tree,
        reserve_kw: Array,
        rules: Rules,
        admitted: Flags | None = None,
    ) -> Auction:
        earlier_kw = np.zeros((len(members.names), len(tree.parents)))
        if self._last:
            time_s, last_tree, last_kw = self._last
            nodes = tree.counterparts(last_tree, round((problem.time_s - time_s) / problem.period_s))
            earlier_kw = last_kw[:, nodes] * (nodes >= 0)
        if admitted is not None:  # a machine that may not bid keeps running as it is, and is not stopped by chance
            beyond = np.ones(len(tree.parents), bool) if self._last is None else nodes < 0
            last_kw = earlier_kw[:, ~beyond][:, -1:] if not beyond.all() else members.now_kw
            earlier_kw = np.where((members.switched & ~admitted)[:, None] & beyond, last_kw, earlier_kw)
        units = enumerate(members.units) if self._trusting else ()
        doubted = {row: unit.trust for row, unit in units if unit and unit.trust.belief}
        bidders = Bidders(members, tree, problem.period_s, min(problem.reserve_within_s / problem.period_s, 1.0))
        auction = Auction(bidders, tree, earlier_kw, doubted, reserve_kw, rules)
        auction.hold(admitted)
        self._last = problem.time_s, tree, auction.contracts.p_kw
        return auction
