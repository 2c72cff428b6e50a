"""Projected gradient dispatch after Dibangoye et al., sections 4.2 and 5, for many cases at once.

Each agent steps against its own gradient, less the common price that projects the step onto the balance. Its step is
scaled by its own curvature, so one step reaches the optimum of those that are not terminal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grid_models.arrays import Array
from grid_models.units.spec import Curve

#: A linear cost is bent by this share of the usual price across the band, so that it has a gradient step.
_LEAST_BEND = 1e-7
_BALANCED = 1e-9
#: What an agent adds up: its power, its bid, and for the signals -1, 0 and +1 its step size and its step.
FIELDS = 8


class Descent:
    """One agent's side."""

    def __init__(self, cost: Curve, size_kw: float, usual_price: float, low_kw: Array, high_kw: Array) -> None:
        self._cost, self._low_kw, self._high_kw = cost, low_kw, high_kw
        self._curvature = max(2 * cost.quadratic, _LEAST_BEND * usual_price / size_kw)
        self._active, self._signals = high_kw > low_kw, np.zeros(len(low_kw))
        self.p_kw = (low_kw + high_kw) / 2

    def step(self, prices: Array | None, terminal: Array | None) -> Array:
        """Those whose last signal is `terminal` stay at their limit. Without prices it only reports."""
        if prices is not None:
            self._active &= (self._signals == 0) | (self._signals != terminal)
            wanted_kw = np.where(self._active, self.p_kw - (self._gradient() - prices) / self._curvature, self.p_kw)
            self.p_kw = np.minimum(np.maximum(wanted_kw, self._low_kw), self._high_kw)
            self._signals = np.sign(wanted_kw - self.p_kw)
        sizes = (self._signals == np.array([[-1], [0], [1]])) * (self._active / self._curvature)
        bids = (self._cost.quadratic * self.p_kw + self._cost.linear) * self.p_kw + self._cost.fixed * (self.p_kw > 0)
        return np.vstack([self.p_kw, bids, sizes, sizes * self._gradient()])

    def _gradient(self) -> Array:
        return self._curvature * self.p_kw + self._cost.linear


class Dispatch(NamedTuple):
    cost_per_h: Array
    short_kw: Array  #: negative where the units cannot go low enough


def descend(demand_kw: Array, step: Callable[[Array | None, Array | None], Array], agents: int) -> Dispatch:
    """The operator's side. `step` gives the sum of the agents' answers.

    The paper makes every agent at its upper limit terminal first, which is not optimal. Here those at the upper limit
    are terminal if the limits leave a shortfall (its C1), those at the lower if a surplus (C2), and else all (C4).
    """
    sums, prices, terminal = step(None, None), np.zeros(len(demand_kw)), np.zeros(len(demand_kw))
    for round_ in range(agents + 3):
        short_kw = demand_kw - sums[0]
        unbalanced = (np.abs(short_kw) > _BALANCED * (1 + np.abs(demand_kw))) | (round_ == 0)
        terminal = np.sign(short_kw) * unbalanced * bool(round_)
        going_on = np.array([terminal >= 0, np.ones(len(terminal), bool), terminal <= 0])
        size, moment = (sums[2:5] * going_on).sum(axis=0), (sums[5:] * going_on).sum(axis=0)
        moving = unbalanced & (size > 0)
        if not moving.any():
            break
        prices = np.divide(moment + short_kw, size, out=prices.copy(), where=moving)
        sums = step(prices, terminal)
    return Dispatch(sums[1], demand_kw - sums[0])
