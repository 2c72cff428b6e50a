"""From experiences to beliefs."""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cosim.agents.trust import Belief, Experience
from grid_models.arrays import Array

#: A surprise of this many standard deviations is a change of behaviour.
_CHANGE = 3.5
_SURPRISES_KEPT = 20
_SIGMA_PER_MEAN_SIZE = math.sqrt(math.pi / 2)


class Estimator(Protocol):
    def add(self, experience: Experience) -> None: ...

    def belief(self) -> Belief | None:
        """It does not change afterwards. None if no deviation is expected."""


class NearestMean:
    """Anders et al., section IV-B1: the mean of the experiences with the most similar promises, weighted by age."""

    def __init__(self, memory: int, nearest: int) -> None:
        self._experiences: deque[tuple[float, float]] = deque(maxlen=memory)
        self._memory, self._nearest = memory, nearest

    def add(self, experience: Experience) -> None:
        self._experiences.appendleft(experience[:2])

    def belief(self) -> Belief | None:
        if not any(deviation_kw for _, deviation_kw in self._experiences):
            return None
        promises_kw, deviations_kw = np.array(self._experiences).T
        return _Nearest(
            promises_kw, deviations_kw, self._memory - np.arange(len(promises_kw), dtype=float), self._nearest
        )


@dataclass(frozen=True)
class _Nearest:
    promises_kw: Array  #: newest first, which settles ties
    deviations_kw: Array
    weights: Array
    nearest: int

    def judge(self, promises_kw: Array) -> tuple[Array, Array]:
        distances_kw = np.abs(promises_kw[:, None] - self.promises_kw).round(6)
        chosen = distances_kw.argsort(axis=1, kind="stable")[:, : self.nearest]
        shares = self.weights[chosen] / self.weights[chosen].sum(axis=1, keepdims=True)
        weighted_kw = shares * self.deviations_kw[chosen]
        return weighted_kw.sum(axis=1), np.abs(weighted_kw).sum(axis=1)


class DeliveryFit:
    """A parabola of deviation against promise, over the experiences since the unit last changed.

    The prior makes one operating point stand for a constant share, until others show an offset or a bend.
    """

    #: In shares of the unit's size: the prior spread of offset, slope and bend, and the least noise.
    _PRIOR, _LEAST_NOISE = np.array([0.03, 0.6, 0.25]), 2e-3

    def __init__(self, memory: int, size_kw: float) -> None:
        self._size_kw, self._memory = size_kw, memory
        #: Newest first, in shares of the size: the deviation, and the means of 1, the promise and its square.
        self._experiences: deque[tuple[float, float, float, float]] = deque(maxlen=memory)
        self._surprises: deque[float] = deque(maxlen=_SURPRISES_KEPT)

    def add(self, experience: Experience) -> None:
        promise, deviation, spread = (each / self._size_kw for each in experience)
        square = promise**2 + spread**2
        terms = (promise**2 / square, promise, square) if square > 0 else (0.0, 0.0, 0.0)
        if square > 0 and (deviation or self._has_deviated()) and any(each[1] for each in self._experiences):
            coefficients, covariance, _ = self._fit()
            surprise, noise = abs(deviation - float(terms @ coefficients)), self._noise()
            expected = math.sqrt(noise**2 + float(terms @ covariance @ terms))
            if surprise > _CHANGE * expected:
                self._experiences.clear()
            self._surprises.append(surprise * noise / expected)
        elif square > 0:
            self._surprises.append(0.0)
        self._experiences.appendleft((deviation * (square > 0), *terms))

    def belief(self) -> Belief | None:
        if not self._has_deviated():
            return None
        coefficients, _, scatter = self._fit()
        return _Parabola(coefficients * self._size_kw ** (1.0 - np.arange(3)), scatter * self._size_kw)

    def _has_deviated(self) -> bool:
        return any(each[0] for each in self._experiences)

    def _noise(self) -> float:
        """From the median, which a change does not move; with few surprises the lower half, for the same reason."""
        median = statistics.median_low(self._surprises) if self._surprises else 0.0
        return max(1.48 * median, self._LEAST_NOISE)

    def _fit(self) -> tuple[Array, Array, float]:
        """The coefficients, their covariance, and the mean size of what they leave unexplained."""
        table = np.array(self._experiences)
        deviations, terms = table[:, 0], table[:, 1:]
        weights = (1 - np.arange(len(table)) / self._memory) * (terms[:, 0] > 0)
        weighted = terms.T * weights / self._noise() ** 2
        covariance = np.linalg.inv(weighted @ terms + np.diag(self._PRIOR**-2))
        coefficients = covariance @ weighted @ deviations
        return coefficients, covariance, float(np.average(np.abs(deviations - terms @ coefficients), weights=weights))


@dataclass(frozen=True)
class _Parabola:
    coefficients: Array  #: for powers in kW, the constant first
    scatter_kw: float

    def judge(self, promises_kw: Array) -> tuple[Array, Array]:
        offset_kw, slope, bend = self.coefficients
        deviations_kw = np.clip(offset_kw + (slope + bend * promises_kw) * promises_kw, -promises_kw, promises_kw)
        return deviations_kw, np.hypot(deviations_kw, self.scatter_kw)


class ErrorLevel:
    """A forecast's mean error since it last changed, and as much of the newest error as tends to last.

    `lag` counts the periods from the newest known error to the one that is estimated.
    """

    def __init__(self, memory: int, lag: int) -> None:
        self._lag, self._fading = lag, 1 - 1 / memory
        self._errors_kw: deque[float] = deque(maxlen=memory)
        self._surprises_kw: deque[float] = deque(maxlen=_SURPRISES_KEPT)
        self._products = self._squares = self._pairs = 0.0

    def add(self, experience: Experience) -> None:
        deviation_kw = experience.deviation_kw
        if self._errors_kw:
            surprise_kw, limit_kw = abs(deviation_kw - self._after(1)), math.inf
            if len(self._surprises_kw) > 2:
                limit_kw = _CHANGE * _SIGMA_PER_MEAN_SIZE * statistics.fmean(self._surprises_kw)
            self._surprises_kw.append(min(surprise_kw, limit_kw or surprise_kw / _CHANGE))
            if surprise_kw > limit_kw:
                self._errors_kw.clear()
            elif len(self._errors_kw) > 1:
                mean_kw = statistics.fmean(self._errors_kw)
                before_kw, now_kw = self._errors_kw[-1] - mean_kw, deviation_kw - mean_kw
                self._products = self._fading * self._products + before_kw * now_kw
                self._squares = self._fading * self._squares + (before_kw**2 + now_kw**2) / 2
                self._pairs = self._fading * self._pairs + 1
        self._errors_kw.append(deviation_kw)

    def belief(self) -> Belief | None:
        if not any(self._errors_kw):
            return None
        return _Level(self._after(self._lag))

    def _after(self, periods: int) -> float:
        correlation = self._products / self._squares if self._squares else 0.0
        lasting = max(correlation - (1 - correlation**2) / math.sqrt(self._pairs or 1), 0.0)  # less its standard error
        mean_kw = statistics.fmean(self._errors_kw)
        return mean_kw + lasting**periods * (self._errors_kw[-1] - mean_kw)


@dataclass(frozen=True)
class _Level:
    error_kw: float

    def judge(self, promises_kw: Array) -> tuple[Array, Array]:
        errors_kw = np.full(len(promises_kw), self.error_kw)
        return errors_kw, np.abs(errors_kw)
