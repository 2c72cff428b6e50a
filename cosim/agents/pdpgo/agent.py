"""A unit's agent. It alone knows the unit's limits and costs; each kind of message is one of its methods."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.agents.interface import Problem, UnitStatus
from cosim.agents.pdpgo import sums
from cosim.agents.pdpgo.candidates import LOOKAHEAD, Standing, UnitModel
from cosim.agents.pdpgo.descent import Descent
from cosim.agents.post import Message
from grid_models.arrays import Array, Positions

OPERATOR = ".operator"
#: Candidates are kept across this many grades of supply on either side of the demand, each of so many counts.
_GRADES, COUNTS_PER_GRADE = 8, 8
#: With this weight a schedule enters the running mean of those that the prices have brought.
_MEAN_WEIGHT = 0.1


def make_agent(name: str, ring: list[str], problem: Problem) -> "UnitAgent":
    around, at = [OPERATOR, *ring, OPERATOR], ring.index(name)
    return UnitAgent(name, around[at], around[at + 2], problem.units[name])


class UnitAgent:
    def __init__(self, name: str, previous: str, following: str, unit: UnitStatus) -> None:
        self._name, self._previous, self._following, self._unit = name, previous, following, unit
        self._standing: Standing
        self._salt = np.array([random.Random(f"{name}/{each}").random() for each in range(3)])
        #: What its unit is told: the power for each period and outcome, and for the first if another unit fails.
        self.schedule_kw = np.empty((0, 0))
        self.contingencies_kw: dict[str, float] = {}

    def receive(self, message: Message) -> Iterator[Message]:
        """Most messages go on round the ring with the agent's answer added to their sums."""
        content = dict(message.content)
        words = content.pop("sums", None)
        answer = getattr(self, f"_on_{message.kind}")(**content)
        if words is not None:
            content["sums"] = sums.add(words, answer)
        elif answer:
            content |= answer
        yield Message(self._name, self._previous if message.kind == "trace" else self._following, message.kind, content)

    def result(self) -> dict[str, Any]:
        return {"p_kw": self.schedule_kw, "contingencies_kw": self.contingencies_kw}

    def _on_begin(self, period_s: float, horizon: int) -> Array:
        """Its reach in each period; then its size, its cost at that, and whether it may fail or is slow."""
        spec, self._period_s = self._unit.spec, period_s
        self._set_model(UnitModel(self._unit, period_s, horizon))
        self._mean_kw: Array | None = None
        mean_s = spec.breakdown.mean_time_between_s
        self._failure_chance = -math.expm1(-period_s / mean_s) if mean_s else 0.0
        facts = [spec.p_max_kw, spec.cost.per_hour(spec.p_max_kw), self._failure_chance, self._model.is_slow]
        return np.concatenate([*self._model.reach_kw(self._standing, horizon), np.reshape(facts, (-1, 1))])[:, 0]

    def _on_prices(self, prices: Array) -> Array:
        """The schedule that is best for it alone at these prices, and then its loss."""
        self._prices, (self._outlook, p_kw) = prices, self._model.automaton.outlook(prices)
        self._mean_kw = p_kw if self._mean_kw is None else self._mean_kw + _MEAN_WEIGHT * (p_kw - self._mean_kw)
        return np.append(p_kw, self._outlook[0, 0])

    def _on_extend(
        self, period: int, roots: Positions, scores: Array, supply: Array, count_kw: float, width: int
    ) -> dict[str, Any]:
        """Each candidate goes on in each way that this unit allows, and is scored by what that loses at the prices.

        `roots` are the candidates of the period before, and `supply` counts roughly how far each is from the demand.
        """
        assert self._mean_kw is not None
        automaton, price, before = self._model.automaton, self._prices[period], self._standing.take(roots)
        own = self._model.options(before, period)
        p_kw = np.clip(automaton.output_kw(price), own.low_kw, own.high_kw)
        scores = (scores - self._outlook[period][before.states])[own.parents] + self._outlook[period + 1][own.states]
        scores += automaton.losses(price, p_kw) * automaton.on[own.states] + own.switch_costs
        supply = supply[own.parents] + np.round((p_kw - self._mean_kw[period]) / count_kw)
        kept = _promising(scores, supply, width)
        self._period, self._before, self._options = period, before, own.take(kept)
        return {"roots": roots[self._options.parents], "scores": scores[kept], "supply": supply[kept]}

    def _on_trace(self, rows: Positions) -> dict[str, Any]:
        """Backwards round the ring: which of its ways are part of the candidates that came out."""
        self._options = self._options.take(rows)
        return {"rows": self._options.parents}

    def _on_describe(self) -> Array:
        """A mark that is alike for candidates with the same dispatch, and its capacity: spinning, and in all."""
        own, automaton = self._options, self._model.automaton
        on = automaton.on[own.states]
        before = self._before.states[own.parents]
        locked = np.where(automaton.on[before], self._unit.spec.min_down_s > 0, automaton.waits[before] > 0)
        mark = self._salt[0] * own.low_kw + self._salt[1] * own.high_kw
        return np.array([mark, automaton.most_kw * on, automaton.most_kw * (on | ~locked)])

    def _on_open(self, rows: Positions, usual_price: float) -> Array:
        """The dispatch of these candidates begins; one may stand for several demand outcomes."""
        self._begin_descent(usual_price, self._options.low_kw[rows], self._options.high_kw[rows])
        return self._descent.step(None, None)

    def _on_step(self, prices: Array, terminal: Array) -> Array:
        return self._descent.step(prices, terminal)

    def _on_weigh(self, cases: Positions, spare_kw: Array) -> Array:
        """`cases` name each candidate's dispatch for each outcome, the main one first."""
        model, own = self._model, self._options
        self._dispatched_kw = self._descent.p_kw[cases]
        self._next = standing = model.after(self._before, own, self._dispatched_kw[:, 0], self._period)
        at_risk_kw = np.maximum(model.automaton.most_kw - spare_kw, 0.0) * model.automaton.on[own.states]
        outlook = self._outlook[self._period + 1][own.states]
        mark = np.sin(self._salt @ model.likeness(standing) + self._salt[0])
        own_rows = [own.switch_costs, model.heat_missed_kw(standing), self._failure_chance * at_risk_kw, outlook, mark]
        return np.vstack([own_rows, *model.reach_kw(standing, LOOKAHEAD)])

    def _on_keep(self, rows: Positions, roots: Positions) -> None:
        self._standing = self._next.take(rows)
        self._history.append((roots, self._dispatched_kw[rows]))

    def _on_restart(self) -> None:
        self._set_model(self._model)

    def _on_adopt(self) -> None:
        """The first candidate is the best."""
        row, periods_kw = 0, []
        for roots, p_kw in reversed(self._history):
            periods_kw.append(p_kw[row])
            row = roots[row]
        self.schedule_kw = np.array(periods_kw[::-1])

    def _on_reopen(self, periods: Positions, usual_price: float) -> Array:
        """The dispatch of these periods begins again, within the ramps from the period before and to the one after."""
        main_kw = np.concatenate([self._model.present.p_kw, self.schedule_kw[:, 0]])
        low_kw, high_kw = self._model.window_kw(main_kw[periods, None] + 0 * self.schedule_kw[periods])
        for after_kw in np.vstack([self.schedule_kw, np.full(self.schedule_kw.shape[1], np.nan)])[periods + 1].T:
            least_kw, most_kw = self._model.window_kw(after_kw)
            low_kw[:, 0], high_kw[:, 0] = np.fmax(low_kw[:, 0], least_kw), np.fmin(high_kw[:, 0], most_kw)
        now_kw, self._reopened = self.schedule_kw[periods], periods
        fixed = ((now_kw == 0) & self._model.automaton.switched) | bool(self._unit.spec.heat)
        bounds_kw = np.where(fixed, now_kw, [np.minimum(low_kw, now_kw), np.maximum(high_kw, now_kw)])
        self._begin_descent(usual_price, *bounds_kw.reshape(2, -1))
        return self._descent.step(None, None)

    def _on_close(self) -> None:
        self.schedule_kw[self._reopened] = self._descent.p_kw.reshape(len(self._reopened), -1)

    def _on_running(self, names: list[str]) -> dict[str, Any]:
        return {"names": [*names, self._name] if self.schedule_kw[0, 0] else names}

    def _on_suppose(self, broken: str) -> None:
        """The first period has begun as planned, and then that unit fails."""
        unit, p_kw = self._unit, float(self.schedule_kw[0, 0])
        held_for_s = unit.held_for_s if (p_kw > 0) == (unit.setpoint_kw > 0) else 0.0
        unit = replace(unit, setpoint_kw=p_kw, held_for_s=held_for_s, available=unit.available and broken != self._name)
        self._set_model(UnitModel(unit, self._period_s, len(self._prices)))
        self._outlook = self._model.automaton.outlook(self._prices)[0]

    def _on_provide(self, broken: str) -> None:
        self.contingencies_kw[broken] = float(self._history[0][1][0, 0])

    def _begin_descent(self, usual_price: float, low_kw: Array, high_kw: Array) -> None:
        self._descent = Descent(self._unit.spec.cost, self._unit.spec.p_max_kw, usual_price, low_kw, high_kw)

    def _set_model(self, model: UnitModel) -> None:
        self._model, self._standing = model, model.present
        self._history: list[tuple[Positions, Array]] = []


def _promising(scores: Array, supply: Array, width: int) -> Positions:
    """The best of all, and the best of each grade of supply, since prices alone do not meet a demand."""
    if len(scores) <= width:
        return np.arange(len(scores))
    order = np.argsort(scores, kind="stable")
    grades = np.clip(np.round(supply[order] / COUNTS_PER_GRADE), -_GRADES, _GRADES).astype(np.int8)
    by_grade = np.argsort(grades, kind="stable")
    places = np.empty(len(order))
    places[by_grade] = np.arange(len(order)) - np.searchsorted(grades[by_grade], grades[by_grade])
    priority = np.minimum(np.arange(len(order)), places * (2 * _GRADES + 1))
    return order[np.argsort(priority, kind="stable")[:width]]
