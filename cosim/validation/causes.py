"""The scheduled injections that contribute most to a violation, at its worst step."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.validation.study import Study
from grid_models.engines import Array, Flow
from grid_models.episodes import Episode
from grid_models.gauges import Gauge

Causes = list[dict[str, Any]]

_MOST_CAUSES = 3
#: Each step takes a power flow for each scheduled injection. Past this many, lesser violations get no causes.
_POWER_FLOWS = {"pandapower": 150, "power-grid-model": 2_000, "lightsim2grid": 20_000}
_NUDGE = 0.01


def causes_of(study: Study, found: Sequence[tuple[Gauge, Episode]]) -> list[Causes]:
    by_step: dict[int, list[int]] = defaultdict(list)
    for position, (_, episode) in enumerate(found):
        by_step[episode.worst_step].append(position)
    causes: list[Causes] = [[] for _ in found]
    budget = _POWER_FLOWS[study.engine.name]
    for step, positions in by_step.items():
        if budget > 0:
            case = _Case(study, step)
            for position in positions:
                causes[position] = case.causes(found[position][0], found[position][1].element)
            budget -= case.power_flows
    return causes


class _Case:
    def __init__(self, study: Study, step: int) -> None:
        self._study, self.power_flows = study, 0
        self._slots = np.array(study.inputs.entry_slots)
        self._injections = [study.inputs.injections[slot] for slot in self._slots]
        self._gains = np.abs([injection.gain for injection in self._injections])
        self._p_mw, self._q_mvar = (powers[0] for powers in study.powers_mw(np.array([step])))
        self._sizes = self._gains * np.hypot(self._p_mw, self._q_mvar)[self._slots]
        most = min(int(np.count_nonzero(self._sizes)), _POWER_FLOWS[study.engine.name] // 4)
        self._tried = np.argsort(-self._sizes)[:most]
        self._flows: dict[float, Flow] = {}
        self._effects: dict[int, Array] = {}

    def causes(self, gauge: Gauge, element: int) -> Causes:
        study, effects = self._study, None
        if gauge.kind == "diverged":  # the largest departures from the grid as loaded
            departures = np.hypot(self._p_mw - study.engine.base_p_mw, self._q_mvar - study.engine.base_q_mvar)
            weights = self._gains * departures[self._slots]
        elif gauge.kind == "unsupplied":
            weights = self._sizes * [each.bus == study.grid.net.bus.index[element] for each in self._injections]
        else:
            effects = self._effects_on(gauge)[:, element]
            weights = gauge.sign * effects * (np.abs(effects) > 1e-6)
        return [
            {
                "name": study.schedule.entries[position].label,
                "p_kw": round(1e3 * float(self._p_mw[self._slots[position]]), 6),
                "effect": None if effects is None else float(effects[position]),
            }
            for position in np.argsort(-weights)[:_MOST_CAUSES]
            if weights[position] > 0.05 * weights.max(initial=0.0)
        ]

    def _effects_on(self, gauge: Gauge) -> Array:
        """On a voltage, the difference that an injection makes. A current could reverse without it, so
        there, and where the grid has no solution without it, it is its power times the sensitivity to it."""
        if id(gauge) not in self._effects:
            effects = self._differences(gauge, 1.0 if gauge.kind == "voltage" else _NUDGE)
            if np.isnan(effects).all(axis=1).any():
                effects = np.where(np.isnan(effects), self._differences(gauge, _NUDGE), effects)
            self._effects[id(gauge)] = np.nan_to_num(effects)
        return self._effects[id(gauge)]

    def _differences(self, gauge: Gauge, share: float) -> Array:
        if share not in self._flows:
            factors = np.ones((1 + len(self._tried), len(self._p_mw)))
            factors[np.arange(1, len(factors)), self._slots[self._tried]] -= share
            self._flows[share] = self._study.engine.solve(self._p_mw * factors, self._q_mvar * factors)
            self.power_flows += len(factors)
        values = gauge.read(self._flows[share])
        effects = np.zeros((len(self._slots), values.shape[1]))
        effects[self._tried] = (values[0] - values[1:]) / share
        return effects
