"""Trust in the loop: closes each period's experiences, settles the rewards, and gives the signals."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.agents.briefing import Briefing
from cosim.agents.observer import Observer
from cosim.agents.task import Task

#: A unit is reported once it misses its promise by the first share, and again when it is back within the second.
_REPORTED_FROM, _REPORTED_UNTIL = 0.1, 0.03


class TrustKeeper:
    def __init__(self, task: Task, observer: Observer, briefing: Briefing) -> None:
        self._task, self._observer = task, observer
        self._ledger, self._forecasts = briefing.ledger, briefing.forecasts
        self._period: int | None = None
        self._metered_kw, self._metered_steps = np.zeros(len(task.meters)), 0
        self._settled = dict.fromkeys(task.specs, 0.0)
        self._reported: set[str] = set()
        self._signals: dict[str, float | None] = {}
        self._signals_for_kw: dict[str, float | None] = {}
        self.prices: Mapping[str, float] = {}  #: of the plan in force
        self.predicted_kw = np.zeros(len(task.groups))  #: each group's local demand in this period

    def step(self, period: int) -> list[dict[str, Any]]:
        """After the observer's, since a period's first reading answers the last setpoint of the one before."""
        events = []
        if period != self._period:
            events = self.close_period()
            self._period = period
            if self._task.forecasts_kw:
                self._open_period(period)
        if self._task.meters and self._observer.meters_read:
            self._metered_kw += self._observer.metered_kw
            self._metered_steps += 1
        return events

    def close_period(self) -> list[dict[str, Any]]:
        if self._period is None:
            return []
        task, start_s = self._task, self._period * self._task.period_s
        self._settled = self._rewards()
        closed = {name: memory.witness.close_period() for name, memory in self._observer.units.items()}
        experiences = {name: experience for name, experience in closed.items() if experience}
        self._ledger.add(experiences)
        self._signals_for_kw = {}
        if task.demand_kw:
            metered_kw = self._metered_kw / (self._metered_steps or np.nan)
            actual_kw = task.local_kw(task.demand_kw.mean(start_s, start_s + task.period_s), metered_kw)
            self._forecasts.note_demand(self._period, actual_kw)
        self._metered_kw, self._metered_steps = np.zeros(len(task.meters)), 0
        return [event for name, experience in experiences.items() for event in self._news(name, *experience[:2])]

    def signals(self, planned_kw: Mapping[str, float | None]) -> dict[str, float | None]:
        for name, p_kw in planned_kw.items():
            if name not in self._signals_for_kw or self._signals_for_kw[name] != p_kw:
                expected_kw, signed, absolute = self._ledger.values(name, p_kw or 0.0)
                self._signals[f"{name}.p_expected_kw"] = None if p_kw is None else expected_kw
                self._signals[f"{name}.trust_signed"], self._signals[f"{name}.trust_abs"] = signed, absolute
                self._signals_for_kw[name] = p_kw
        if self._task.pays:
            return self._signals | {f"{name}.reward": reward for name, reward in self._rewards().items()}
        return self._signals

    def _open_period(self, period: int) -> None:
        predicted_kw = self._task.predicted_kw(period * self._task.period_s, self._observer.metered_kw)
        self._forecasts.note_forecast(period, predicted_kw)
        self.predicted_kw = predicted_kw[:, 0]
        errors_kw = self._forecasts.expected_errors_kw(predicted_kw.sum(axis=0)[: self._forecasts.distances].tolist())
        self._signals["scheduler.forecast_kw"] = float(self.predicted_kw.sum())
        self._signals["scheduler.expected_kw"] = float(self.predicted_kw.sum()) + errors_kw[0]
        for ahead, error_kw in enumerate(errors_kw, 1):
            self._signals[f"scheduler.forecast_trust_{ahead}"] = min(
                max(error_kw / self._forecasts.scale_kw, -1.0), 1.0
            )

    def _rewards(self) -> dict[str, float]:
        """Anders et al., section IV-B2a: the agreed price for the promise, less the market's for the deviation."""
        if not self.prices:
            return self._settled
        market_price, hours = abs(sum(self.prices.values())) / len(self.prices), self._task.step_s / 3600
        owed = {name: memory.witness.so_far() for name, memory in self._observer.units.items()}
        return {
            name: self._settled[name]
            + hours * ((self.prices[name] or market_price) * due_kw - market_price * deviation_kw)
            for name, (due_kw, deviation_kw) in owed.items()
        }

    def _news(self, name: str, promise_kw: float, deviation_kw: float) -> Iterator[dict[str, Any]]:
        missed = abs(deviation_kw) / max(promise_kw, self._task.specs[name].p_max_kw / 5)
        if promise_kw and (missed < _REPORTED_UNTIL if name in self._reported else missed > _REPORTED_FROM):
            self._reported ^= {name}
            news = f"delivered {promise_kw + deviation_kw:.4g} kW where {promise_kw:.4g} kW were due"
            message = f"{name} {news if name in self._reported else 'keeps to its setpoints again'}"
            yield {"kind": "trust", "message": message, "unit": name}
