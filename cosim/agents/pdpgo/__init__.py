"""Dibangoye et al., "Distributed economic dispatch of embedded generation in smart grids"."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cosim.agents.crew import Crew
from cosim.agents.interface import Problem
from cosim.agents.outcome import Branches, Details, Outcome
from cosim.agents.pdpgo.operator import Brief, Operator
from cosim.agents.uncertainty import demand_outcomes
from grid_models.arrays import Array


@dataclass
class Pdpgo:
    """Gives each agent its own unit's status, and takes from each its own unit's schedule."""

    outcomes: Mapping[float, float] = field(default_factory=dict)
    lost_load_price: float | None = None
    candidates: int = 200
    crew: Crew = field(default_factory=Crew)

    def __post_init__(self) -> None:
        self._last: tuple[float, Array] | None = None

    def plan(self, problem: Problem) -> Outcome:
        ring = self.crew.reachable(list(problem.units))
        if not ring:
            return Outcome({}, Details(unmet=self.crew.absences))
        post, (demand_kw, chances) = self.crew.gather("pdpgo", ring, problem), demand_outcomes(problem, self.outcomes)
        brief = Brief(
            problem.period_s, demand_kw, chances, problem.reserve_up_kw, self.lost_load_price, self.candidates
        )
        operator = Operator(post, ring, brief)
        prices = operator.find_prices(self._earlier_prices(problem))
        self._last = problem.time_s, prices
        operator.commit()
        found = operator.smooth()
        if problem.in_the_loop:
            operator.provide_for_breakdowns()

        if len(results := self.crew.results({each: {} for each in ring})) < len(ring):
            raise TimeoutError("an agent has dropped out before it gave its schedule")
        first_kw = np.array([results[name]["p_kw"][0] if name in results else 0 * chances[0] for name in problem.units])
        details = Details(
            branches={
                problem.top.name: Branches(demand_kw[0] - problem.demand_kw[0], chances[0], first_kw, first_kw, 0)
            },
            figures={
                "messages": float(post.sent),
                "price": float(prices[0]),
                "expected_miss_kw": float((np.abs(found.short_kw) * chances).sum()),
            },
            unmet=self.crew.absences,
            shortfall_kw=tuple(found.short_kw[:, 0].tolist()),
            contingencies={
                broken: dict.fromkeys(problem.units, 0.0)
                | {name: each["contingencies_kw"][broken] for name, each in results.items()}
                for broken in results[ring[0]]["contingencies_kw"]
            },
        )
        return Outcome({name: each["p_kw"][:, 0].tolist() for name, each in results.items()}, details)

    def _earlier_prices(self, problem: Problem) -> Array | None:
        if self._last is None or problem.horizon == 1:
            return None
        time_s, prices = self._last
        periods = np.arange(problem.horizon) + round((problem.time_s - time_s) / problem.period_s)
        return prices[np.minimum(periods, len(prices) - 1)]
