"""The experiences with forecasts: for each group's local demand, and for each distance ahead."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.agents.trust import Experience
from cosim.agents.trust.estimators import ErrorLevel, Estimator, NearestMean
from cosim.agents.trust.ledger import TrustRules
from grid_models.arrays import Array

#: Periods further ahead are judged like the last of these.
MOST_DISTANCES = 96


class Forecast(NamedTuple):
    """Both have a row for each group, and a column for each period ahead."""

    predicted_kw: Array
    errors_kw: Array  #: NaN until that period is over


class ForecastLedger:
    def __init__(self, rules: TrustRules, groups: int, horizon: int, earlier: Sequence[Forecast]) -> None:
        self._rules, self._groups, self.distances = rules, groups, min(horizon, MOST_DISTANCES)
        self._estimators: list[Estimator] = [
            NearestMean(rules.forecast_memory, rules.nearest)
            if rules.estimator == "paper"
            else ErrorLevel(rules.memory, ahead + 1)
            for ahead in range(self.distances)
        ]
        self.forecasts: deque[Forecast] = deque(maxlen=max(rules.memory, rules.forecast_memory) + self.distances)
        self._open: dict[int, Forecast] = {}  # by the period in which each was made
        self._sizes_kw: deque[float] = deque(maxlen=rules.forecast_memory * self.distances)
        for forecast in earlier:
            self._take_over(forecast)

    def note_forecast(self, period: int, predicted_kw: Array) -> None:
        self._open[period] = self._blank(predicted_kw[:, : self.distances])
        self.forecasts.append(self._open[period])

    def note_demand(self, period: int, actual_kw: Array) -> None:
        """Each group's mean over a period that is over. With a NaN among them it is no experience."""
        self._open = {made: each for made, each in self._open.items() if period - made < self.distances}
        for made, forecast in self._open.items() if np.isfinite(actual_kw).all() else ():
            ahead = period - made
            forecast.errors_kw[:, ahead] = (actual_kw - forecast.predicted_kw[:, ahead]).round(9)
            self._learn(forecast, ahead)

    def expected_errors_kw(self, predicted_kw: Sequence[float]) -> tuple[float, ...]:
        beliefs = [estimator.belief() for estimator in self._estimators]
        beliefs += beliefs[-1:] * (len(predicted_kw) - len(beliefs))
        pairs = zip(beliefs, predicted_kw, strict=False)
        return tuple(float(belief.judge(np.array([p_kw]))[0][0]) if belief else 0.0 for belief, p_kw in pairs)

    @property
    def scale_kw(self) -> float:
        return max(1.0, *self._sizes_kw, 0.0)

    def recent_errors_kw(self) -> Array:
        """By group, forecast and distance. The newest forecasts are known only for their first periods."""
        count = self._rules.forecast_memory + min(self.distances - 1, self._rules.forecast_memory)
        known = [each.errors_kw for each in self.forecasts if np.isfinite(each.errors_kw[0, 0])][-count:]
        return np.stack(known, axis=1) if known else np.empty((self._groups, 0, self.distances))

    def _blank(self, predicted_kw: Array) -> Forecast:
        return Forecast(predicted_kw, np.full((self._groups, self.distances), np.nan))

    def _learn(self, forecast: Forecast, ahead: int) -> None:
        error_kw = float(forecast.errors_kw[:, ahead].sum())
        self._estimators[ahead].add(Experience(float(forecast.predicted_kw[:, ahead].sum()), error_kw))
        self._sizes_kw.append(abs(error_kw))

    def _take_over(self, earlier: Forecast) -> None:
        """That run may have had another horizon."""
        forecast, shared = self._blank(np.zeros((self._groups, self.distances))), slice(earlier.errors_kw.shape[1])
        for ours, theirs in zip(forecast, earlier, strict=True):
            ours[:, shared] = theirs[:, : self.distances]
        self.forecasts.append(forecast)
        for ahead in np.flatnonzero(np.isfinite(forecast.errors_kw).all(axis=0)):
            self._learn(forecast, int(ahead))
