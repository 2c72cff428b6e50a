"""The holder of the demand. It knows no unit: it sends messages round the ring, and sees what they add up to."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosim.agents.pdpgo import sums
from cosim.agents.pdpgo.agent import COUNTS_PER_GRADE, OPERATOR
from cosim.agents.pdpgo.candidates import LOOKAHEAD
from cosim.agents.pdpgo.descent import FIELDS, Dispatch, descend
from cosim.agents.post import Message, Post
from cosim.agents.uncertainty import LOST_LOAD_PRICES
from grid_models.arrays import Array, Positions

#: In usual prices, so that heat comes before the demand, that before reserves, and those before cost.
_HEAT_PENALTY, _DEMAND_PENALTY, _RESERVE_PENALTY = 1e7, 1e5, 1e3
#: The rounds of pricing, and the first and last step in usual prices; afresh, and from the last plan's prices.
_COLD, _WARM = (80, 0.5, 0.003), (25, 0.1, 0.005)
#: So many more candidates are dispatched than are kept.
_TRIED_PER_KEPT = 4
_SMOOTHINGS = 12


@dataclass(frozen=True)
class Brief:
    period_s: float
    demand_kw: Array  #: for each period and outcome, the main one first
    chances: Array  #: likewise
    reserve_kw: float
    lost_load_price: float | None
    width: int


class Candidates(NamedTuple):
    """The best first. Costs are per hour, summed over the periods."""

    costs: Array  #: with the penalties
    scores: Array  #: with what the rest of the horizon should cost too
    missed_kw: Array


class Operator:
    def __init__(self, post: Post, ring: list[str], brief: Brief) -> None:
        self._post, self._ring, self._brief = post, ring, brief
        horizon = len(brief.demand_kw)
        found = self._sum("begin", (2 * horizon + 4,), period_s=brief.period_s, horizon=horizon)
        self._reach_kw, (size_kw, cost_per_h, failing, slow) = found[:-4].reshape(2, horizon), found[-4:]
        self._usual_price, self._may_fail, self._any_slow = abs(cost_per_h) / size_kw or 1.0, failing > 0, slow > 0
        self._count_kw = size_kw / len(ring) / 2 / COUNTS_PER_GRADE

    def find_prices(self, earlier: Array | None) -> Array:
        """Lagrangian relaxation: each period's price follows the imbalance of what the agents would do alone."""
        demand_kw = np.clip((self._brief.demand_kw * self._brief.chances).sum(axis=1), *self._reach_kw)
        rounds, first, last = _COLD if earlier is None else _WARM
        best = prices = np.full(len(demand_kw), self._usual_price) if earlier is None else earlier
        bound, direction = -np.inf, np.zeros(len(demand_kw))
        for step in np.geomspace(first, last, rounds) * self._usual_price:
            answers = self._sum("prices", (len(prices) + 1,), prices=prices)
            if (value := answers[-1] + prices @ demand_kw) > bound:
                bound, best = value, prices
            direction = 0.5 * direction + demand_kw - answers[:-1]
            size_kw = np.sqrt(np.mean(direction**2))
            if size_kw < 1e-9 * self._count_kw:
                break
            prices = prices + step * direction / size_kw
        self._sum("prices", (len(prices) + 1,), prices=best)
        return best

    def commit(self) -> None:
        """A search that misses more of the demand than it evidently must is repeated with more candidates."""
        brief = self._brief
        beyond_kw = np.abs(brief.demand_kw - np.clip(brief.demand_kw, *self._reach_kw[:, :, None]))
        least_missed_kw, best_cost = (beyond_kw * brief.chances).sum(), np.inf
        for width in (brief.width, 4 * brief.width):
            self._tell("restart")
            candidates = self._search(len(brief.demand_kw), width)
            if candidates.costs[0] < best_cost:
                best_cost = candidates.costs[0]
                self._tell("adopt")
            if candidates.missed_kw[0] <= least_missed_kw + 1e-6 * self._count_kw:
                break

    def smooth(self) -> Dispatch:
        """Every other period is dispatched again between its neighbours, in turn, while ramps make that pay."""
        demand_kw, before = self._brief.demand_kw, np.inf
        costs, short_kw = np.zeros(demand_kw.shape), np.zeros(demand_kw.shape)
        for _ in range(_SMOOTHINGS if self._any_slow else 1):
            for periods in filter(len, (np.arange(first, len(demand_kw), 2) for first in (0, 1))):
                found = self._dispatch("reopen", demand_kw[periods].ravel(), periods=periods)
                costs[periods], short_kw[periods] = (each.reshape(len(periods), -1) for each in found)
                self._tell("close")
            total = costs.sum() + _DEMAND_PENALTY * self._usual_price * np.abs(short_kw).sum()
            if total > before - 1e-6 * abs(total):
                break
            before = total
        return Dispatch(costs, short_kw)

    def provide_for_breakdowns(self) -> None:
        for name in self._tell("running", names=[])["names"]:
            self._tell("suppose", broken=name)
            self._search(1, self._brief.width)
            self._tell("provide", broken=name)

    def _search(self, periods: int, width: int) -> Candidates:
        candidates = Candidates(np.zeros(1), np.zeros(1), np.zeros(1))
        for period in range(periods):
            count = len(candidates.costs)
            token = {"roots": np.arange(count), "scores": candidates.scores, "supply": np.zeros(count)}
            limits = {"period": period, "count_kw": self._count_kw, "width": _TRIED_PER_KEPT * width}
            roots = self._tell("extend", **token, **limits)["roots"]
            self._post.ask(Message(OPERATOR, self._ring[-1], "trace", {"rows": np.arange(len(roots))}))
            candidates, marks = self._weigh(period, Candidates(*(each[roots] for each in candidates)))
            order = np.argsort(candidates.scores, kind="stable")
            rows = order[np.sort(np.unique(marks[order], return_index=True)[1])[:width]]
            self._tell("keep", rows=rows, roots=roots[rows])
            candidates = Candidates(*(each[rows] for each in candidates))
        return candidates

    def _weigh(self, period: int, before: Candidates) -> tuple[Candidates, Array]:
        """The candidates with this period added, and a mark that is the same for those with the same future."""
        brief, price, count = self._brief, self._usual_price, len(before.costs)
        demand_kw, chances = brief.demand_kw[period], brief.chances[period]
        marks, spinning_kw, startable_kw = self._sum("describe", (3, count))
        _, rows, kinds = np.unique(marks, return_index=True, return_inverse=True)
        found = self._dispatch("open", np.tile(demand_kw, len(rows)), rows=np.repeat(rows, len(demand_kw)))
        cases: Positions = kinds[:, None] * len(demand_kw) + np.arange(len(demand_kw))
        spare_kw = startable_kw - demand_kw[0] if self._may_fail else np.zeros(1)
        totals = self._sum("weigh", (5 + 2 * LOOKAHEAD, count), cases=cases, spare_kw=spare_kw)
        switching, heat_missed_kw, at_risk_kw, outlook, marks = totals[:5]

        missed_kw = np.abs(found.short_kw[cases]).round(9) @ chances
        lacking_kw = np.maximum(demand_kw[0] + brief.reserve_kw - spinning_kw, 0.0) * bool(brief.reserve_kw)
        penalties = _HEAT_PENALTY * heat_missed_kw + _DEMAND_PENALTY * missed_kw + _RESERVE_PENALTY * lacking_kw
        lost_load_price = LOST_LOAD_PRICES * price if brief.lost_load_price is None else brief.lost_load_price
        costs = before.costs + found.cost_per_h[cases] @ chances + switching + lost_load_price * at_risk_kw
        costs += price * penalties

        later = slice(period + 1, period + 1 + LOOKAHEAD)
        later_kw, weights = brief.demand_kw[later, :, None], brief.chances[later, :, None]
        lowest_kw, highest_kw = totals[5:].reshape(2, LOOKAHEAD, 1, count)[:, : len(later_kw)]
        doomed_kw = (weights * np.abs(later_kw - np.clip(later_kw, lowest_kw, highest_kw))).sum(axis=(0, 1))
        scores = costs + outlook + _DEMAND_PENALTY * price * doomed_kw
        return Candidates(costs, scores, before.missed_kw + missed_kw), marks

    def _dispatch(self, kind: str, demand_kw: Array, **content: Any) -> Dispatch:
        def step(prices: Array | None, terminal: Array | None) -> Array:
            if prices is None:
                return self._sum(kind, (FIELDS, len(demand_kw)), usual_price=self._usual_price, **content)
            return self._sum("step", (FIELDS, len(demand_kw)), prices=prices, terminal=terminal)

        return descend(demand_kw, step, len(self._ring))

    def _tell(self, kind: str, **content: Any) -> Any:
        return self._post.ask(Message(OPERATOR, self._ring[0], kind, content)).content

    def _sum(self, kind: str, shape: tuple[int, ...], **content: Any) -> Array:
        pad = sums.pad(shape)
        return sums.total(self._tell(kind, sums=pad, **content)["sums"], pad)
