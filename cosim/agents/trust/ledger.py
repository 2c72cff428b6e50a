"""The experiences with units, and the trust that follows from them."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from cosim.agents.trust import Experience, Trust
from cosim.agents.trust.estimators import DeliveryFit, Estimator, NearestMean

#: A smaller share of a unit's size is the resolution of its registers.
_NEGLIGIBLE = 5e-4


@dataclass(frozen=True)
class TrustRules:
    estimator: str = "fit"
    memory: int = 50
    forecast_memory: int = 10
    nearest: int = 5


class Ledger:
    def __init__(
        self, rules: TrustRules, sizes_kw: Mapping[str, float], earlier: Mapping[str, Sequence[Experience]]
    ) -> None:
        self._rules, self._sizes_kw = rules, sizes_kw
        self.experiences: dict[str, deque[Experience]] = {name: deque(maxlen=rules.memory) for name in sizes_kw}
        self._estimators: dict[str, Estimator] = {
            name: NearestMean(rules.memory, rules.nearest)
            if rules.estimator == "paper"
            else DeliveryFit(rules.memory, size_kw)
            for name, size_kw in sizes_kw.items()
        }
        for name in sizes_kw:
            for experience in earlier.get(name, ()):
                self._enter(name, experience)
        self.add({})

    def add(self, experiences: Mapping[str, Experience]) -> None:
        """One period's, for the units that could be judged."""
        for name, experience in experiences.items():
            self._enter(name, experience)
        # Anders et al. relate trust to the largest deviation, or 1 kW. Among large units that would condemn mere noise.
        sizes_kw = [abs(one.deviation_kw) for each in self.experiences.values() for one in each]
        self.scale_kw = max(1.0, max(self._sizes_kw.values(), default=0.0) / 100, *sizes_kw)
        self.trusts = {name: Trust(each.belief(), self._distrust(name)) for name, each in self._estimators.items()}

    def values(self, name: str, promise_kw: float) -> tuple[float, float, float]:
        """The expected power, and signed and absolute trust; of a unit that is off, those at its usual promise."""
        trust = self.trusts[name]
        if trust.belief is None:
            return promise_kw, 0.0, 0.0
        earlier_kw = [each.promise_kw for each in self.experiences[name]]
        level_kw = abs(promise_kw) or sum(each**2 for each in earlier_kw) / (sum(earlier_kw) or 1)
        expected_kw = trust.expected_kw(level_kw)
        signed = min(max((expected_kw - level_kw) / self.scale_kw, -1.0), 1.0)
        return (
            math.copysign(expected_kw, promise_kw) * bool(promise_kw),
            signed,
            min(trust.risk_kw(level_kw) / self.scale_kw, 1.0),
        )

    def _enter(self, name: str, experience: Experience) -> None:
        if abs(experience.deviation_kw) <= _NEGLIGIBLE * self._sizes_kw[name]:
            experience = experience._replace(deviation_kw=0.0)
        self.experiences[name].append(experience)
        self._estimators[name].add(experience)

    def _distrust(self, name: str) -> float:
        newest = islice(reversed(self.experiences[name]), self._rules.nearest)
        weighted = [(self._rules.memory - age, abs(each.deviation_kw)) for age, each in enumerate(newest)]
        total = sum(weight for weight, _ in weighted) or 1
        return sum(weight * size_kw for weight, size_kw in weighted) / total / self.scale_kw
