"""The grid's limits at one step, as linear constraints on the levers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.validation.repair.levers import Lever
from cosim.validation.study import Study
from grid_models.engines import Array, Flow
from grid_models.gauges import TOLERANCE, Gauge

#: How far inside a limit a repair aims, and how close a limit must be to be watched; in the gauge's unit.
_MARGIN = {"voltage": 2e-5, "loading": 0.02, "unbalance": 0.001}
_NEAR = {"voltage": 0.01, "loading": 10.0, "unbalance": 0.2}
_MOST_NEW_CUTS = 60


@dataclass(frozen=True)
class Cuts:
    """`slopes @ levers <= room`, scaled so that the largest slope in each row is 1."""

    slopes: Array
    room: Array
    #: A tangent to a convex function holds everywhere, and can be kept. That to an upper voltage limit cannot.
    lasting: bool


class Linearizer:
    def __init__(self, study: Study, levers: Sequence[Lever]) -> None:
        self._study = study
        self.out_of_reach = False  #: whether a broken limit was met on which no lever has any effect
        #: By step and gauge. An element that was once near its limit stays in view, or the answers would swing.
        self._watched: dict[tuple[int, str, int], NDArray[np.intp]] = defaultdict(lambda: np.empty(0, int))
        self._directions = np.zeros((2, len(levers), len(study.inputs.injections)))
        for position, lever in enumerate(levers):
            self._directions[:, position, lever.slot] = lever.p_per_kw / 1e3, lever.q_per_kw / 1e3
        # One size of probe in the grid for all, well above the solvers' tolerance and well below any curvature.
        largest_kw = max(lever.weight * np.abs([lever.low, lever.high]).max() for lever in levers)
        self._weights = np.array([lever.weight for lever in levers])
        self._probe_kw = max(min(1e-4 * largest_kw, 1e-3 * self._typical_kw(levers)), 1e-3) / self._weights

    @staticmethod
    def _typical_kw(levers: Sequence[Lever]) -> float:
        sizes_kw = np.concatenate([lever.weight * np.abs(lever.original[lever.original != 0]) for lever in levers])
        return float(np.median(sizes_kw)) if len(sizes_kw) else np.inf

    def convergent_share(self, step: int, values: Array) -> float:
        """How much of the levers' `values` the grid carries at a step that diverges."""
        low, high = 0.0, 1.0
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self._solve(step, ((middle - 1) * values)[None]).converged[0] else (low, middle)
            )
        return low

    def cuts(self, step: int, values: Array, share: float, caution: float) -> list[Cuts]:
        """Around `share` of the levers' current `values`, aiming `caution` margins inside each limit."""
        point = share * values
        flow = self._solve(step, point - values + np.vstack([np.zeros(len(values)), np.diag(self._probe_kw)]))
        if not flow.converged.all():
            return []
        found = (self._of_gauge(step, gauge, flow, point, caution) for gauge in self._study.gauges if gauge.unit)
        return [cuts for cuts in found if len(cuts.room)]

    def _solve(self, step: int, changes_kw: Array) -> Flow:
        p_mw, q_mvar = self._study.powers_mw(np.array([step]))
        return self._study.engine.solve(
            p_mw + changes_kw @ self._directions[0], q_mvar + changes_kw @ self._directions[1]
        )

    def _of_gauge(self, step: int, gauge: Gauge, flow: Flow, point: Array, caution: float) -> Cuts:
        values, limits = gauge.by_phase(flow)
        excess, key = gauge.sign * (values[0] - limits), (step, gauge.kind, gauge.sign)
        elements = np.union1d(np.flatnonzero(excess > -_NEAR[gauge.kind]), self._watched[key])
        changes = gauge.sign * (values[1:, elements] - values[0, elements]).T
        movable = np.abs(changes).max(axis=1, initial=0.0) > 1e-6 * _MARGIN[gauge.kind]
        self.out_of_reach |= bool((excess[elements[~movable]] > TOLERANCE).any())
        elements, slopes = elements[movable], changes[movable] / self._probe_kw
        scale = np.abs(slopes / self._weights).max(axis=1, initial=0.0)
        slopes, distance = slopes / scale[:, None], (excess[elements] + caution * _MARGIN[gauge.kind]) / scale
        # Neighbouring buses of a feeder respond alike: take the worst of each kind of response.
        order = np.argsort(-distance)
        kinds = np.round(10 * slopes[order] / self._weights).astype(np.int8)
        worst = {kind.tobytes(): position for kind, position in zip(kinds[::-1], order[::-1], strict=True)}
        new = sorted(worst.values(), key=lambda position: -distance[position])[:_MOST_NEW_CUTS]
        self._watched[key] = np.union1d(self._watched[key], elements[np.array(new, int)])
        kept = np.isin(elements, self._watched[key])
        return Cuts(slopes[kept], slopes[kept] @ point - distance[kept], (gauge.kind, gauge.sign) != ("voltage", 1))
