"""The members' side of an auction. Their limits and cost curves stay here; only bids go to the auctioneer."""

from typing import NamedTuple

import numpy as np

from cosim.agents.interface import UnitStatus
from cosim.agents.members import Members, Reach
from cosim.agents.reach import after_period, offer_of
from cosim.agents.reserves import spare_kw
from cosim.agents.trees import Tree
from grid_models.arrays import Array

#: Where its price rises with its power, a member bids no more than this share of its size at a time.
_PORTION = 0.05


class Bids(NamedTuple):
    p_kw: Array
    cost_per_h: Array  #: what it asks, with a start spread over the period
    spare_kw: Array  #: the reserves that it could add, in the first period's nodes
    lag_kw: Array  #: by how much its ramp makes it miss the period's mean


class Bidders:
    """No member's bid depends on another's. They are worked out together only for speed."""

    def __init__(self, members: Members, tree: Tree, period_s: float, reserve_share: float) -> None:
        self._members, self._tree, self._period_s, self._share = members, tree, period_s, reserve_share
        self._any_switched = bool(members.switched.any())
        self._heated = {row: unit for row, unit in enumerate(members.units) if unit and unit.spec.heat}
        quadratic, _, fixed = members.costs.T[:, :, None]
        cheapest_kw = np.sqrt(
            np.divide(np.maximum(fixed, 0), quadratic, np.full_like(fixed, np.inf), where=quadratic > 0)
        )
        self._cheapest_kw = np.maximum(np.where(members.groups[:, None], 0.0, cheapest_kw), members.least_kw)

    def follow(self, wanted_kw: Array) -> Bids:
        """The schedules that come nearest, period by period, and that can be run on every branch."""
        members, tree = self._members, self._tree
        p_kw = np.empty((len(wanted_kw), wanted_kw.shape[1] + 1))  # the last column is the present
        held_s = np.tile(members.held_s, p_kw.shape[1])
        p_kw[:, -1:] = members.now_kw
        stores = {(row, -1): unit for row, unit in self._heated.items()}
        for ahead, level in enumerate(tree.levels):
            before_kw, since_s, aim_kw = (
                p_kw[:, tree.parents[level]],
                held_s[:, tree.parents[level]],
                wanted_kw[:, level],
            )
            reach = members.reach(before_kw, since_s, ahead)
            self._heat_comes_first(reach, level, stores)
            running_kw = np.minimum(np.maximum(aim_kw, reach.low_kw), reach.high_kw)
            if self._any_switched:
                runs = reach.may_run & (~reach.may_rest | (np.abs(running_kw - aim_kw) < np.abs(aim_kw)))
                running_kw *= runs
                held_s[:, level] = self._period_s + np.where(runs == (before_kw > 0), since_s, 0.0)
            p_kw[:, level] = running_kw
            for row, node in ((row, node) for row in self._heated for node in range(level.start, level.stop)):
                stores[row, node] = after_period(stores[row, tree.parents[node]], p_kw[row, node], self._period_s)
        planned_kw = p_kw[:, :-1]
        costs = members.cost_on(tree, planned_kw, self._period_s)
        lag_kw = (planned_kw - p_kw[:, tree.parents]) ** 2 / np.maximum(members.rise_kw + members.fall_kw, 1e-9)
        return Bids(planned_kw, costs, spare_kw(members, planned_kw[:, tree.first], self._share), lag_kw)

    def propose(self, contracts_kw: Array, call_kw: Array) -> Bids:
        """Each member's answer to a call for this much more."""
        portion_kw = _PORTION * self._members.most_kw
        lowest_kw = np.where(contracts_kw > self._cheapest_kw, contracts_kw - portion_kw, -np.inf)
        highest_kw = np.maximum(contracts_kw + portion_kw, self._cheapest_kw)
        return self.follow(np.clip(contracts_kw + call_kw, lowest_kw, highest_kw))

    def insist(self, contracts_kw: Array, call_kw: Array) -> Bids:
        """The same at any price in the other nodes: it starts or stops if it must, and gets ready beforehand."""
        members, parents = self._members, self._tree.parents
        wanted_kw = np.minimum(contracts_kw + call_kw, members.most_kw)
        wanted_kw = np.where(call_kw > 0, np.maximum(wanted_kw, members.least_kw), wanted_kw)
        wanted_kw *= wanted_kw >= members.least_kw
        rise_kw, fall_kw, least_kw = members.rise_kw[:, 0], members.fall_kw[:, 0], members.least_kw[:, 0]
        earlier_kw = wanted_kw.copy()  # this one also moves its switching forward, for the sake of minimum times
        for called in np.flatnonzero(call_kw):
            node = called
            while (parent := parents[node]) >= 0:
                low_kw, high_kw = wanted_kw[:, node] - rise_kw, np.maximum(wanted_kw[:, node] + fall_kw, least_kw)
                low_kw = np.where(wanted_kw[:, node] > np.maximum(rise_kw, least_kw), np.maximum(low_kw, least_kw), 0.0)
                wanted_kw[:, parent] = np.clip(wanted_kw[:, parent], low_kw, high_kw)
                on = wanted_kw[:, called] > 0
                earlier_kw[:, parent] = np.maximum(wanted_kw[:, parent], least_kw) * on
                node = parent
        gentle = self.follow(wanted_kw)
        if not self._any_switched:
            return gentle
        drastic = self.follow(earlier_kw)
        further = (drastic.p_kw - gentle.p_kw) @ np.sign(call_kw) > 1e-9
        return Bids(*(np.where(further[:, None], *pair) for pair in zip(drastic, gentle, strict=True)))

    def make_room(self, contracts_kw: Array, side: int, most_kw: Array) -> Bids:
        """Back off from the end of the band in the first period, as far as that adds to the reserve on this side."""
        members, first, sign = self._members, self._tree.first, 1 - 2 * side
        p_kw = contracts_kw[:, first]
        band_kw = p_kw - members.least_kw if side else members.most_kw - p_kw
        ramp_kw = members.quick_kw - sign * (p_kw - members.now_kw) * self._share
        room_kw = np.clip((ramp_kw - band_kw) / max(1 - self._share, 1e-9), 0.0, most_kw) * (members.quick_kw > 0)
        wanted_kw = contracts_kw.copy()
        wanted_kw[:, first] = np.where(
            members.switched[:, None] & (p_kw == 0), 0.0, np.maximum(p_kw - sign * room_kw, members.least_kw)
        )
        return self.follow(wanted_kw)

    def _heat_comes_first(self, reach: Reach, level: slice, stores: dict[tuple[int, int], UnitStatus]) -> None:
        for row in self._heated:
            for column, parent in enumerate(self._tree.parents[level].tolist()):
                offer = offer_of(stores[row, parent], self._period_s)
                reach.may_run[row, column] = offer is not None
                if offer:
                    least_kw = min(self._members.least_kw[row, 0], offer.high_kw)
                    reach.low_kw[row, column], reach.high_kw[row, column] = max(offer.low_kw, least_kw), offer.high_kw
                    reach.may_rest[row, column] = not offer.must_run
