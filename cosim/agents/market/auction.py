"""The auctioneer: calls for proposals until the demand is met, and then until the reserves are."""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

import numpy as np

from cosim.agents.market.bidders import Bidders, Bids
from cosim.agents.market.contracts import Appraisal, Contracts, ranks
from cosim.agents.reserves import settle
from cosim.agents.trees import Tree
from cosim.agents.trust import Trust
from grid_models.arrays import Array, Flags, Positions

#: A proposal is valid from this share of the tolerance.
_LEAST_GAIN = 1e-3
#: How often a swap may fail for the same purpose, and how often one may be made for reserves.
_TRIES, _RESERVE_SWAPS = 3, 24
#: How often one may be made for the price, and by what share that must differ.
_PRICE_SWAPS, _WORTH_A_SWAP = 8, 0.02
#: Those who take over lose some reserve too, so a swap frees this much more than is lacking.
_OVERSHOOT = 1.3


class Rules(Protocol):
    @property
    def tolerance_kw(self) -> float: ...

    @property
    def iterations(self) -> int: ...

    def calls(self, remaining_kw: Array) -> Iterable[Array]:
        """What to announce of it; each further one only if the one before brought no valid proposal."""

    def winners(self, proposals: Appraisal, remaining_kw: Array, chances: Array) -> Positions:
        """Positions among the proposals."""


class Auction:
    """The papers' auction ends when no proposal gains. This one then tries swaps: see `_swap`."""

    def __init__(
        self,
        bidders: Bidders,
        tree: Tree,
        earlier_kw: Array,
        doubted: Mapping[int, Trust],
        reserve_kw: Array,
        rules: Rules,
    ) -> None:
        """`earlier_kw` are the contracts of the last plan, which the members first correct to what they can run."""
        self._bidders, self._tree, self._doubted, self._reserve_kw, self._rules = (
            bidders,
            tree,
            doubted,
            reserve_kw,
            rules,
        )
        self._least_gain_kw = _LEAST_GAIN * rules.tolerance_kw
        self._everyone = np.ones(len(earlier_kw), bool)
        self.contracts = self._judged(bidders.follow(earlier_kw))
        self.iterations = 0

    @property
    def remaining_kw(self) -> Array:
        return self._tree.values_kw - self.contracts.expected_kw.sum(axis=0)

    @property
    def miss_kw(self) -> float:
        """Equation 1 of Kosak et al.: the expected violation of the demand, summed over the periods."""
        return float(np.abs(self.remaining_kw) @ self._tree.chances)

    def hold(self, admitted: Flags | None = None) -> None:
        """The demand comes first: where the admitted members cannot meet it, the others may bid too."""
        admitted = self._everyone if admitted is None else admitted
        if not admitted.all():
            self._call_rounds(admitted)
        self._call_rounds(self._everyone)
        for node in range(len(self._tree.parents)):
            self._unblock(node)
        self._undercut(admitted)
        if self._shortages_kw().max() > self._rules.tolerance_kw:
            self._free_reserves()

    def _judged(self, bids: Bids) -> Contracts:
        return Contracts.judged(bids, self._doubted)

    def _is_met(self) -> bool:
        return bool(np.abs(self.remaining_kw).max() <= self._rules.tolerance_kw)

    def _call_rounds(self, invited: Flags, penalty: float = 0.0) -> None:
        while not self._is_met():
            remaining_kw = self.remaining_kw
            for call_kw in (call for part in self._parts(remaining_kw) for call in self._rules.calls(part)):
                if self.iterations >= self._rules.iterations:
                    return
                self.iterations += 1
                offers = self._judged(self._bidders.propose(self.contracts.p_kw, call_kw))
                proposals = self._appraise(offers, invited, remaining_kw, penalty)
                if len(proposals.rows):
                    winners = proposals.rows[self._rules.winners(proposals, remaining_kw, self._tree.chances)]
                    self.contracts = self.contracts.with_rows(winners, offers)
                    break
            else:
                return

    def _parts(self, remaining_kw: Array) -> list[Array]:
        """Surplus and deficit are called for apart, or a cheap member would win on one and back off in the other."""
        sides_kw = [np.minimum(remaining_kw, 0.0), np.maximum(remaining_kw, 0.0)]
        open_kw = [side_kw for side_kw in sides_kw if np.abs(side_kw).max() > self._rules.tolerance_kw]
        return open_kw + [remaining_kw] * (len(open_kw) > 1)

    def _appraise(self, offers: Contracts, invited: Flags, remaining_kw: Array, penalty: float) -> Appraisal:
        held, chances = self.contracts, self._tree.chances
        change_kw = offers.expected_kw - held.expected_kw
        gain_kw = (np.abs(remaining_kw) - np.abs(remaining_kw - change_kw)) @ chances
        rows = np.flatnonzero(invited & (gain_kw >= self._least_gain_kw))
        violation_kw = self._change_of_violation_kw(offers)[rows]
        costs = (offers.payable_per_h[rows] - held.payable_per_h[rows]) @ chances + penalty * violation_kw
        rank = ranks(gain_kw[rows], (offers.risk_kw[rows] - held.risk_kw[rows]) @ chances, costs).round(9)
        lag = (offers.lag_kw[rows] - held.lag_kw[rows]) @ chances / gain_kw[rows]  # decides between equal prices
        order = np.lexsort((-gain_kw[rows], lag.round(2), rank))
        best_kw = change_kw[rows[order]]
        return Appraisal(rows[order], best_kw, best_kw @ chances, costs[order], violation_kw[order], rank[order])

    def _swap(
        self, rows: Positions, offers: Contracts, aim: Callable[[], float] | None = None, penalty: float = 0.0
    ) -> bool:
        """Accept proposals that gain nothing alone, and let the others fill in.

        The result stays if it meets the demand better; or, with an `aim`, if it lowers that and meets it as well.
        """
        before, miss_kw, was_met, standing = self.contracts, self.miss_kw, self._is_met(), aim() if aim else 0.0
        self.contracts = before.with_rows(rows, offers)
        others = self._everyone.copy()
        others[rows] = False
        self._call_rounds(others, penalty)
        self._call_rounds(self._everyone, penalty)
        for node in range(len(self._tree.parents)) if aim and self.miss_kw > miss_kw + self._least_gain_kw else ():
            self._unblock(node)
        as_good = self.miss_kw <= miss_kw + self._least_gain_kw or (was_met and self._is_met())
        if not (
            as_good and aim() < standing - 1e-4 * abs(standing) if aim else self.miss_kw < miss_kw - self._least_gain_kw
        ):
            self.contracts = before
        return self.contracts is not before

    def _undercut(self, admitted: Flags) -> None:
        """While one member would add power for less than another would save by giving it up."""
        untried, everything_kw = np.array([admitted, self._everyone]), np.abs(self._tree.values_kw)
        for _ in range(_PRICE_SWAPS):
            if self.iterations + 2 > self._rules.iterations or not untried.any():
                return
            self.iterations += 2
            held, chances = self.contracts, self._tree.chances
            offers = [self._judged(self._bidders.propose(held.p_kw, sign * everything_kw)) for sign in (1, -1)]
            moved_kw = np.array([(each.expected_kw - held.expected_kw) @ chances for each in offers]) * [[1], [-1]]
            costs = np.array([self._burden(each) - self._burden(held) for each in offers])
            prices = np.divide(costs, moved_kw, np.full(costs.shape, np.inf), where=moved_kw > self._rules.tolerance_kw)
            prices[0, ~admitted] = np.inf
            against = np.array([_least_of_the_others(each) for each in prices[::-1]])
            margins = np.where(untried, prices + against + _WORTH_A_SWAP * np.minimum(np.abs(against), 1e300), np.inf)
            side, row = np.unravel_index(margins.argmin(), margins.shape)
            if not margins[side, row] < 0:
                return
            untried[side, row] = self._swap(np.array([row]), offers[side], lambda: self._burden(self.contracts).sum())

    def _burden(self, contracts: Contracts) -> Array:
        """Each member's cost, raised by its risk as its rank is."""
        sure_kw = np.maximum(contracts.expected_kw - contracts.risk_kw, 0.01 * contracts.expected_kw)
        factors = np.divide(contracts.expected_kw, sure_kw, np.ones_like(sure_kw), where=sure_kw > 0)
        return (contracts.payable_per_h * factors) @ self._tree.chances

    def _unblock(self, node: int) -> None:
        """A node that only a start, a stop or an early ramp can serve."""
        untried = self._everyone.copy()
        for _ in range(_TRIES):
            lacking_kw = self.remaining_kw[node]
            if abs(lacking_kw) <= self._rules.tolerance_kw or self.iterations >= self._rules.iterations:
                return
            call_kw = lacking_kw * (np.arange(len(self._tree.parents)) == node)
            offers = self._judged(self._bidders.insist(self.contracts.p_kw, call_kw))
            moved_kw = (offers.p_kw - self.contracts.p_kw)[:, node] * np.sign(lacking_kw)
            rows = self._cheapest(offers, moved_kw * untried, abs(lacking_kw))
            if not len(rows):
                return
            untried[rows] = self._swap(rows, offers)

    def _free_reserves(self) -> None:
        tree, held = self._tree, self.contracts
        penalty = 1 + 100 * float(np.abs(held.cost_per_h).sum() / max(held.p_kw.sum(), 1e-9))
        failures, untried = np.zeros((2, 2), int), np.tile(self._everyone, (2, 1))
        for _ in range(_RESERVE_SWAPS):
            short_kw = self._shortages_kw()
            sides = np.flatnonzero((short_kw.max(axis=1) > self._rules.tolerance_kw) & (failures[:, 1] < _TRIES))
            if not len(sides) or self.iterations >= self._rules.iterations:
                return
            side, switching = int(sides[0]), int(failures[sides[0], 0] >= _TRIES)
            if switching:  # starting a unit frees upward reserve, and stopping one lets the others rise
                call_kw = np.zeros(len(tree.parents))
                call_kw[tree.first] = (short_kw[side] > self._rules.tolerance_kw) * (1 - 2 * side) * 1e-6
                offers = self._judged(self._bidders.insist(self.contracts.p_kw, call_kw))
                switches = ((offers.p_kw > 0) != (self.contracts.p_kw > 0))[:, tree.first].any(axis=1)
                moved_kw = np.abs(offers.p_kw - self.contracts.p_kw) @ tree.chances
                rows = self._cheapest(offers, moved_kw * switches * untried[side], 0.0)
                untried[side, rows] = False
            else:
                aim_kw = _OVERSHOOT * short_kw[side] / 3 ** failures[side, 0]
                offers = self._judged(self._bidders.make_room(self.contracts.p_kw, side, aim_kw))
                freed_kw = -self._change_of_violation_kw(offers)
                rows = self._cheapest(offers, freed_kw, float(aim_kw @ tree.chances[tree.first]))
            if not (len(rows) and self._swap(rows, offers, self._shortage_kw, penalty)):
                failures[side, switching] += 1 if len(rows) else _TRIES

    def _cheapest(self, offers: Contracts, useful_kw: Array, wanted_kw: float) -> Positions:
        """The members that give `wanted_kw` together, in the order of what they ask for it."""
        rows = np.flatnonzero(useful_kw > self._least_gain_kw)
        costs = (offers.payable_per_h[rows] - self.contracts.payable_per_h[rows]) @ self._tree.chances
        moved_kw = np.abs(offers.p_kw[rows] - self.contracts.p_kw[rows]) @ self._tree.chances
        rows = rows[np.argsort(costs / moved_kw, kind="stable")]
        return rows[: 1 + np.searchsorted(np.cumsum(useful_kw[rows]), wanted_kw - self._least_gain_kw)]

    def _shortages_kw(self) -> Array:
        account = settle(self.contracts.spare_kw, self._reserve_kw)
        return account.violation_kw + account.violation_below_kw

    def _shortage_kw(self) -> float:
        return float(self._shortages_kw().sum(axis=0) @ self._tree.chances[self._tree.first])

    def _change_of_violation_kw(self, offers: Contracts) -> Array:
        """For each member's proposal alone. What a group lacks for itself counts twice, as it comes first."""
        held_kw, offered_kw = self.contracts.spare_kw, offers.spare_kw
        if not self._reserve_kw.any() and min(held_kw.min(initial=0), offered_kw.min(initial=0)) >= 0:
            return np.zeros(len(self._everyone))
        lacking_kw = self._reserve_kw[:, None, None] - np.maximum(held_kw, 0).sum(axis=1, keepdims=True)
        added_kw = np.maximum(offered_kw, 0) - np.maximum(held_kw, 0)
        change_kw = np.maximum(lacking_kw - added_kw, 0) - np.maximum(lacking_kw, 0)
        change_kw += 2 * (np.minimum(held_kw, 0) - np.minimum(offered_kw, 0))
        return change_kw.sum(axis=0) @ self._tree.chances[self._tree.first]


def _least_of_the_others(values: Array) -> Array:
    first, second = np.sort([*values, np.inf, np.inf])[:2]
    return np.array([second if value == first else first for value in values])
