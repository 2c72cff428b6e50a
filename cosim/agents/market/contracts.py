"""Bids as the auctioneer sees them: with what it expects of each member, and what each would change."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.agents.market.bidders import Bids
from cosim.agents.trust import Trust
from grid_models.arrays import Array, Positions


class Contracts(NamedTuple):
    p_kw: Array
    cost_per_h: Array
    spare_kw: Array
    lag_kw: Array
    expected_kw: Array
    risk_kw: Array
    payable_per_h: Array  #: a member is paid for no more than it delivers

    @classmethod
    def judged(cls, bids: Bids, doubted: Mapping[int, Trust]) -> "Contracts":
        expected_kw, risk_kw, payable = bids.p_kw.copy(), np.zeros_like(bids.p_kw), bids.cost_per_h.copy()
        for row, trust in doubted.items():
            expected_kw[row], risk_kw[row] = trust.judge(bids.p_kw[row])
            payable[row] *= np.minimum(expected_kw[row] / np.maximum(bids.p_kw[row], 1e-12), 1.0)
        return cls(*bids, expected_kw, risk_kw, payable)

    def with_rows(self, rows: Positions, others: "Contracts") -> "Contracts":
        changed = Contracts(*(each.copy() for each in self))
        for ours, theirs in zip(changed, others, strict=True):
            ours[..., rows, :] = theirs[..., rows, :]
        return changed


@dataclass(frozen=True)
class Appraisal:
    """The valid proposals, best first. Sums over nodes are weighted by their chances."""

    rows: Positions
    change_kw: Array  #: in each node
    energy_kw: Array  #: the same, summed
    cost_per_h: Array  #: with the penalty for reserves, where one applies
    violation_kw: Array  #: of the reserves, if this proposal alone won
    rank: Array


def ranks(gain_kw: Array, risk_kw: Array, cost_per_h: Array) -> Array:
    """The price-performance ratio of Anders et al., section IV-B2e, as a price: the lowest is the best.

    A proposal that saves has a negative one, so the dearest member is turned down first. Added risk always counts
    against a proposal, and one that adds more than it gains comes last.
    """
    price, worth = cost_per_h / gain_kw, np.maximum(1 - risk_kw / gain_kw, 1e-9)
    return np.where(price > 0, price / worth, price * worth) + (1 - worth) * 1e-6
