"""Bremer and Lehnhoff, "Decentralized Coalition Formation with Agent-based Combinatorial Heuristics"."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cosim.agents.cohda.course import Course, gain_of
from cosim.agents.cohda.memory import Targets
from cosim.agents.cohda.negotiation import Negotiation
from cosim.agents.crew import Crew
from cosim.agents.interface import Problem
from cosim.agents.outcome import Details, Outcome, Unmet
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
    crew: Crew = field(default_factory=Crew)

    def __post_init__(self) -> None:
        self._course: Course | None = None
        self._figures = {"messages": 0.0}
        self._coalitions: dict[str, list[str]] = {}
        self._shares: dict[str, dict[str, float]] = {}

    def plan(self, problem: Problem) -> Outcome:
        """The schedule stands for as long as the measurements keep to it."""
        gains = {name: gain_of(unit, self.trust) for name, unit in problem.units.items()}
        stands = self._course is not None and self._course.holds(
            problem, gains, self._tolerance_kw(problem, problem.demand_kw)
        )
        stands = stands and not self.crew.absences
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
        details = replace(details, unmet=self.crew.absences + details.unmet)
        return Outcome({name: p_kw.tolist() for name, p_kw in setpoints_kw.items()}, details)

    def _negotiate(self, problem: Problem, gains: Mapping[str, float]) -> Course:
        until_s = time.monotonic() + min(self.time_limit or np.inf, 0.7 * problem.deadline_s)
        names = self.crew.reachable([name for name, unit in problem.units.items() if unit.available and gains[name]])
        post = self.crew.gather("cohda", names, problem, samples=self.samples, decoder=self.decoder, gains=gains)
        alone, products = self.crew.results({each: {} for each in names}), self._open_products(problem)
        p_kw = np.array([alone[name]["p_kw"] if name in alone else np.zeros(problem.horizon) for name in names])
        if not names or (self.products and not products):
            chosen = {name: {"chosen_kw": each["p_kw"]} for name, each in alone.items()}
            return Course.of(problem, self.crew.results(chosen), gains)
        targets = self._targets(problem, products)
        talks = Negotiation(post, names, targets, problem.seed, until_s)
        talks.run()
        if self.polish and any(unit.spec.curtailed for unit in problem.units.values()):
            talks.polish(uncurtailed=True)
        if self.polish:
            talks.polish()
        best = talks.settled(p_kw)
        for number, (product, _) in enumerate(products):
            self._enter(product, number, names, talks)
        results = self.crew.results({names[at]: {"chosen_kw": best.p_kw[at]} for at in talks.present})
        if len(results) < len(names):
            self.crew.reachable(names)  # which notes who is away
        course = Course.of(problem, results, gains)
        gaps_kw = targets.configure(
            best.choices, np.array([course.delivered_kw[n] for n in names]), best.ages, -1
        ).gaps_kw
        self._figures = {"messages": float(post.sent), "error_kw": float(np.abs(gaps_kw[targets.inside]).mean())}
        if (asked := targets.targets_kw != 0).any():  # equation 4
            self._figures["error_percent"] = float(100 * np.abs(gaps_kw[asked] / targets.targets_kw[asked]).mean())
        return course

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

    def _tolerance_kw(self, problem: Problem, target_kw: Sequence[float] | Array) -> float:
        largest_kw = max((unit.spec.p_max_kw for unit in problem.units.values()), default=0.0)
        return self.tolerance_kw or _MET * float(np.abs(target_kw).max(initial=largest_kw / 4))

    def _judge(self, problem: Problem, delivered_kw: Mapping[str, Array]) -> dict[str, Any]:
        """The periods that are missed by more than the tolerance."""
        periods, products = min(map(len, delivered_kw.values()), default=problem.horizon), self._open_products(problem)
        if not self.products:
            short_kw = np.array(problem.demand_kw[:periods]) - sum(delivered_kw.values())
            return {
                "shortfall_kw": tuple((short_kw * (short_kw > self._tolerance_kw(problem, problem.demand_kw))).tolist())
            }
        unmet = []
        for (product, (first, stop)), target_kw in zip(
            products, self._targets(problem, products).targets_kw if products else (), strict=True
        ):
            gap_kw = target_kw[:periods] - sum(delivered_kw[name] for name in self._coalitions.get(product.name, ()))
            for period in range(first, min(stop, periods)):
                if abs(gap_kw[period]) > self._tolerance_kw(problem, target_kw):
                    text = f"the product {product.name} is missed by {abs(gap_kw[period]):.3g} kW"
                    unmet.append(Unmet(period, product.name, float(gap_kw[period]), text))
        return {"unmet": tuple(unmet)}

    def _results(self) -> dict[str, Any]:
        coalitions = {
            name: {"members": members} | ({"shares": self._shares[name]} if name in self._shares else {})
            for name, members in self._coalitions.items()
        }
        return self._figures | ({"coalitions": coalitions} if coalitions else {})
