"""The grid's limits at one step, as linear constraints on the levers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.validation.repair.levers import Lever
from cosim.validation.study import Study
from grid_models.engines import Array, Flow
from grid_models.gauges import Gauge

#: How far inside a limit a repair aims, and how close a limit must be to be watched; in the gauge's unit.
_MARGIN = {"voltage": 2e-5, "loading": 0.02, "unbalance": 0.001}
_NEAR = {"voltage": 0.01, "loading": 10.0, "unbalance": 0.2}
_MOST_CUTS = 30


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
        #: A limit that was once near stays in view, or a step would swing between too much and too little.
        self._watched: set[tuple[int, str, int]] = set()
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
        if gauge.kind == "voltage":  # each phase, since relieving one can raise another
            values, limits = flow.vm_pu.reshape(len(flow.vm_pu), -1), np.repeat(gauge.limits, flow.vm_pu.shape[2])
        else:
            values, limits = gauge.read(flow), gauge.limits
        excess = gauge.sign * (values[0] - limits)
        if (excess > -_NEAR[gauge.kind]).any():
            self._watched.add((step, gauge.kind, gauge.sign))
        near = np.flatnonzero(np.isfinite(excess) & ((step, gauge.kind, gauge.sign) in self._watched))
        changes = gauge.sign * (values[1:, near] - values[0, near]).T
        movable = np.abs(changes).max(axis=1, initial=0.0) > 1e-6 * _MARGIN[gauge.kind]
        slopes = changes[movable] / self._probe_kw
        scale = np.abs(slopes / self._weights).max(axis=1, initial=0.0)
        slopes, distance = slopes / scale[:, None], (excess[near[movable]] + caution * _MARGIN[gauge.kind]) / scale
        # Neighbouring buses of a feeder respond alike: keep the worst of each kind of response.
        order = np.argsort(-distance)
        kept = order[np.sort(np.unique(np.round(slopes[order] / self._weights, 1) + 0.0, axis=0, return_index=True)[1])]
        kept = kept[:_MOST_CUTS]
        return Cuts(slopes[kept], slopes[kept] @ point - distance[kept], (gauge.kind, gauge.sign) != ("voltage", 1))
