"""Bremer and Lehnhoff, "Decentralized Coalition Formation with Agent-based Combinatorial Heuristics"."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.agents.cohda.agent import CohdaAgent
from cosim.agents.cohda.course import Course, as_delivering
from cosim.agents.cohda.memory import Targets
from cosim.agents.cohda.negotiation import Negotiation
from cosim.agents.cohda.space import Space
from cosim.agents.interface import Problem
from cosim.agents.outcome import Details, Outcome, Unmet
from cosim.agents.post import Agent, Post
from cosim.agents.products import Product
from grid_models.arrays import Array

#: A period counts as met within this share of the target's peak, unless `tolerance_kw` says otherwise.
_MET = 0.05


@dataclass
class Cohda:
    products: Sequence[Product] = ()
    decoder: str = "nearest"
    samples: int = 2000
    polish: bool = True
    trust: bool = True
    tolerance_kw: float | None = None
    time_limit: float | None = None
    make_post: Callable[[Mapping[str, Agent]], Post] = Post

    def __post_init__(self) -> None:
        self._course: Course | None = None
        self._figures = {"messages": 0.0, "error_percent": 0.0}
        self._coalitions: dict[str, list[str]] = {}
        self._shares: dict[str, dict[str, float]] = {}

    def plan(self, problem: Problem) -> Outcome:
        """The schedule stands for as long as the measurements keep to it."""
        gains = {name: as_delivering(unit, self.trust)[1] for name, unit in problem.units.items()}
        stands = self._course is not None and self._course.holds(problem, gains, self._tolerance_kw(problem.demand_kw))
        if self._course is None or not stands:
            self._course = self._negotiate(problem, gains)
        setpoints_kw, delivered_kw = self._course.rest(problem)
        numbers = {product.name: number for number, product in enumerate(self.products, 1)}
        joined = {name: float(numbers[each]) for each, members in self._coalitions.items() for name in members}
        shares = {name: share for each in self._shares.values() for name, share in each.items()}
        details = Details(
            figures=self._figures | {"negotiated": float(not stands)},
            unit_figures={"coalition": dict.fromkeys(gains, 0.0) | joined, "share": shares},
            coalitions=dict(self._coalitions),
            results=self._results(),
        )
        details = replace(details, **self._judge(problem, delivered_kw))
        return Outcome({name: p_kw.tolist() for name, p_kw in setpoints_kw.items()}, details)

    def _negotiate(self, problem: Problem, gains: Mapping[str, float]) -> Course:
        until_s = time.monotonic() + min(self.time_limit or np.inf, 0.7 * problem.deadline_s)
        names = [name for name, unit in problem.units.items() if unit.available and gains[name]]
        spaces = [Space(as_delivering(problem.units[name], self.trust)[0], problem, self.samples) for name in names]
        p_kw, products = [space.samples_kw[0].astype(float) for space in spaces], self._open_products(problem)
        if names and (products or not self.products):
            targets = self._targets(problem, products)
            post = self.make_post(
                {name: CohdaAgent(names, at, spaces[at], self.decoder) for at, name in enumerate(names)}
            )
            talks = Negotiation(post, names, targets, problem.seed, until_s)
            talks.run()
            if self.polish:
                talks.polish()
            best = talks.settled(np.array(p_kw))
            for at, space in enumerate(spaces):
                chosen_kw = best.p_kw[at]
                p_kw[at] = space.operable(chosen_kw, chosen_kw) if at in talks.present else chosen_kw
            for number, (product, _) in enumerate(products):
                self._enter(product, number, names, talks)
            gaps_kw = targets.configure(best.choices, np.array(p_kw), best.ages, -1).gaps_kw
            self._figures = {"messages": float(post.sent), "error_percent": mape(gaps_kw, targets.targets_kw)}
        return Course.of(problem, dict(zip(names, zip(spaces, p_kw, strict=True), strict=True)), gains)

    def _enter(self, product: Product, number: int, names: list[str], talks: Negotiation) -> None:
        members = [name for name, choice in zip(names, talks.best.choices, strict=True) if choice == number]
        if product.surplus is not None and (members != self._coalitions.get(product.name)):
            self._shares[product.name] = {
                names[at]: share * product.surplus for at, share in talks.shares(number).items()
            }
        self._coalitions[product.name] = members

    def _open_products(self, problem: Problem) -> list[tuple[Product, tuple[int, int]]]:
        def period(time_s: float) -> int:
            return min(max(round((time_s - problem.time_s) / problem.period_s), 0), problem.horizon)

        windows = [(product, (period(product.from_s), period(product.to_s))) for product in self.products]
        return [(product, window) for product, window in windows if window[0] < window[1]]

    def _targets(self, problem: Problem, products: list[tuple[Product, tuple[int, int]]]) -> Targets:
        if not self.products:
            return Targets(np.array([problem.demand_kw]), [(0, min(problem.horizon, problem.periods_left))], False)
        starts_s = problem.time_s + problem.period_s * np.arange(problem.horizon)
        rows_kw = [[each.target_kw.mean(at_s, at_s + problem.period_s) for at_s in starts_s] for each, _ in products]
        return Targets(np.array(rows_kw), [window for _, window in products], True)

    def _tolerance_kw(self, target_kw: Sequence[float] | Array) -> float:
        return self.tolerance_kw or _MET * float(np.abs(target_kw).max(initial=0.0))

    def _judge(self, problem: Problem, delivered_kw: Mapping[str, Array]) -> dict[str, Any]:
        """The periods that are missed by more than the tolerance."""
        periods, products = min(map(len, delivered_kw.values()), default=problem.horizon), self._open_products(problem)
        if not self.products:
            short_kw = np.array(problem.demand_kw[:periods]) - sum(delivered_kw.values())
            return {"shortfall_kw": tuple((short_kw * (short_kw > self._tolerance_kw(problem.demand_kw))).tolist())}
        unmet = []
        for (product, (first, stop)), target_kw in zip(
            products, self._targets(problem, products).targets_kw if products else (), strict=True
        ):
            gap_kw = target_kw[:periods] - sum(delivered_kw[name] for name in self._coalitions.get(product.name, ()))
            for period in range(first, min(stop, periods)):
                if abs(gap_kw[period]) > self._tolerance_kw(target_kw):
                    text = f"the product {product.name} is missed by {abs(gap_kw[period]):.3g} kW"
                    unmet.append(Unmet(period, product.name, float(gap_kw[period]), text))
        return {"unmet": tuple(unmet)}

    def _results(self) -> dict[str, Any]:
        coalitions = {
            name: {"members": members} | ({"shares": self._shares[name]} if name in self._shares else {})
            for name, members in self._coalitions.items()
        }
        return self._figures | ({"coalitions": coalitions} if coalitions else {})


def mape(gaps_kw: Array, targets_kw: Array) -> float:
    """Equation 4, over the periods with a target other than 0."""
    asked = targets_kw != 0
    return float(100 * np.abs(gaps_kw[asked] / targets_kw[asked]).mean()) if asked.any() else 0.0
