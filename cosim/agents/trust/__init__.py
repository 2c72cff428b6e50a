"""What units and forecasts have promised, what came of it, and what to expect of them next."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from grid_models.arrays import Array


class Experience(NamedTuple):
    """Of one period, in sizes: a unit that draws less than it should deviates below 0."""

    promise_kw: float  #: the mean
    deviation_kw: float
    spread_kw: float = 0.0  #: the promise's standard deviation, which is large after a ramp


class Belief(Protocol):
    def judge(self, promises_kw: Array) -> tuple[Array, Array]:
        """The expected deviation from each promise, and its expected size."""


@dataclass(frozen=True)
class Trust:
    """Public are `expected_kw` and `risk_kw`."""

    belief: Belief | None = None  #: None for a unit that has kept its word
    distrust: float = 0.0  #: the absolute trust value of its newest experiences, from 0 to 1

    def expected_kw(self, promise_kw: float) -> float:
        return math.copysign(self.judge(np.array([abs(promise_kw)]))[0][0], promise_kw)

    def risk_kw(self, promise_kw: float) -> float:
        return float(self.judge(np.array([abs(promise_kw)]))[1][0])

    def judge(self, promises_kw: Array) -> tuple[Array, Array]:
        """The expected power and the risk. A unit that is off is taken to be so."""
        if self.belief is None:
            return promises_kw, np.zeros_like(promises_kw)
        deviations_kw, risks_kw = self.belief.judge(promises_kw)
        on = promises_kw > 0
        return np.maximum(promises_kw + deviations_kw, 0.0) * on, risks_kw * on
