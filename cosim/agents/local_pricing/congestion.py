"""The congestion agent, and the market operator, which is one whose lower and upper limit are its target.

Prices go down and powers come up. Periods are priced in their order, since a store's answer depends on those before.
Many prices are tried in one call, so the work grows with the depth of the tree and not exponentially.
"""

from collections.abc import Sequence

import numpy as np

from cosim.agents.local_pricing.devices import Devices
from grid_models.arrays import Array

#: Every device is at its limit there.
_LOWEST, _HIGHEST = -1.5, 2.5
_SHARES, _NARROWINGS, _OFFERS = np.linspace(0, 1, 17), 8, 4
_EXACT_KW = 1e-7


class CongestionAgent:
    def __init__(self, devices: Devices, fixed_kw: Array, children: Sequence["CongestionAgent"]) -> None:
        self.devices, self._fixed_kw = devices, fixed_kw
        self._below: list[Devices | CongestionAgent] = [devices, *children]
        self.low_kw, self.high_kw = np.full(len(fixed_kw), -np.inf), np.full(len(fixed_kw), np.inf)
        self.prices, self.flow_kw, self.premiums = (np.zeros(len(fixed_kw)) for _ in range(3))

    @property
    def missed_kw(self) -> Array:
        """Positive where too little is fed in."""
        return np.clip(self.flow_kw, self.low_kw, self.high_kw) - self.flow_kw

    def begin(self, premiums: Array) -> None:
        for each in self._below:
            each.begin(premiums + self.premiums)

    def open(self, period: int) -> None:
        self._period = period
        for each in self._below:
            each.open(period)
        self._find_reach()

    def answer(self, prices: Array) -> Array:
        """What it would come to with a local price of its own wherever it needs one."""
        return np.clip(self._total_kw(prices), *self._kept_kw)

    def offer(self, price: float) -> float:
        """Pass the price on, or the nearest that keeps the limits. An offer can turn PV off, and is then made again."""
        period = self._period
        for _ in range(_OFFERS):
            total_kw, local = float(self._total_kw(np.array([price]))[0]), price
            goal_kw = min(max(total_kw, self._kept_kw[0]), self._kept_kw[1])
            if abs(goal_kw - total_kw) > _EXACT_KW:
                local = self._search(price, goal_kw, 1.0 if goal_kw > total_kw else -1.0)
            flow_kw = self._fixed_kw[period] + sum(each.offer(local) for each in self._below)
            self.prices[period], self.flow_kw[period] = local, flow_kw
            if abs(flow_kw - goal_kw) <= 10 * _EXACT_KW:
                break
            self._find_reach()
        return flow_kw

    def close(self) -> None:
        for each in self._below:
            each.close()

    def _find_reach(self) -> None:
        least_kw, most_kw = self._total_kw(np.array([_LOWEST, _HIGHEST]))
        self._kept_kw = min(self.low_kw[self._period], most_kw), max(self.high_kw[self._period], least_kw)

    def _total_kw(self, prices: Array) -> Array:
        return self._fixed_kw[self._period] + sum(each.answer(prices) for each in self._below)

    def _search(self, near: float, goal_kw: float, side: float) -> float:
        """The price nearest to `near` that reaches the goal.

        The paper's secant alone need not end on a plateau or at a step. Here it proposes one of the prices in a bracket
        that shrinks with every call; at a step the search ends on its far side.
        """
        far, secant = _HIGHEST if side > 0 else _LOWEST, np.empty(0)
        for _ in range(_NARROWINGS):
            prices = near + (far - near) * np.sort(np.concatenate([_SHARES, secant]))
            beyond_kw = side * (self._total_kw(prices) - goal_kw)
            first = (
                max(int((beyond_kw >= -_EXACT_KW).argmax()), 1) if beyond_kw.max() >= -_EXACT_KW else len(prices) - 1
            )
            near, far = float(prices[first - 1]), float(prices[first])
            on_plateau = first + 1 == len(prices) or beyond_kw[first + 1] <= _EXACT_KW
            if beyond_kw[first] <= _EXACT_KW and (not on_plateau or abs(far - near) < 1e-4):
                break
            secant = np.array([beyond_kw[first - 1] / min(beyond_kw[first - 1] - beyond_kw[first], -1e-300)]).clip(0, 1)
        return far
