"""A plan against AC power flow, and which point should give way where it breaks a limit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.agents.interface import Problem
from cosim.agents.local_pricing.feeder import Feeder, Outlook
from grid_models.arrays import Array, Positions
from grid_models.engines import Engine
from grid_models.gauges import Gauge, describe

#: How far inside a limit a plan must stay, in the gauge's unit.
_MARGIN = {"voltage": 2e-4, "loading": 0.2, "unbalance": 0.005}
_SCALE = {"voltage": 0.1, "loading": 100.0, "unbalance": 2.0}


class Breach(NamedTuple):
    period: int
    point: int  #: the deepest above the element
    side: int  #: 1 where less should be fed in, -1 where less should be drawn, and 0 for whichever it is
    real: bool  #: False while it is only within the margin
    text: str


@dataclass(frozen=True)
class PowerFlowCheck:
    """The engine's injections are the units, the meters and then the grid's own elements."""

    feeder: Feeder
    engine: Engine
    gauges: Sequence[Gauge]
    points: Mapping[str, int]  #: of each bus and branch
    q_per_p: Array

    def breaches(self, problem: Problem, outlook: Outlook, p_kw: Array, periods: Positions) -> list[Breach]:
        """The first period is solved for each of its minutes, and the others for their means."""
        rows_kw = np.hstack([p_kw, outlook.metered_kw, outlook.elements_kw])[periods]
        if periods[0] == 0:
            minutes_kw = self._first_period_kw(problem, outlook, rows_kw[0])
            rows_kw, periods = (
                np.vstack([minutes_kw, rows_kw[1:]]),
                np.append([0] * len(minutes_kw), periods[1:]).astype(np.intp),
            )
        owned = len(self.feeder.units) + len(self.feeder.meters)
        gains = np.array([1.0 if at < owned else each.gain or 1.0 for at, each in enumerate(self.engine.injections)])
        p_mw = rows_kw / gains / 1e3
        flow = self.engine.solve(p_mw, self.engine.base_q_mvar + self.q_per_p * (p_mw - self.engine.base_p_mw))
        found = {
            (int(at), 0, 0): (np.inf, True, describe("diverged", "", None, None)) for at in periods[~flow.converged]
        }
        for gauge in self.gauges:
            values = gauge.read(flow)
            excess = np.nan_to_num(gauge.excess(values), nan=-np.inf)
            rows, columns = np.nonzero(excess > -_MARGIN[gauge.kind])
            order = np.argsort(-excess[rows, columns], kind="stable")
            places = np.array([self.points[gauge.elements[each]] for each in columns[order].tolist()], np.intp)
            keys = periods[rows[order]] * len(self.feeder.points) + places
            for at in np.unique(keys, return_index=True)[1].tolist():
                row, column = rows[order[at]], columns[order[at]]
                key = int(periods[row]), int(places[at]), gauge.sign * (gauge.kind == "voltage")
                text = describe(gauge.kind, gauge.elements[column], values[row, column], gauge.limits[column])
                worst = excess[row, column] / _SCALE[gauge.kind], bool(excess[row, column] > 0), text
                found[key] = max(found.get(key, worst), worst)
        return [
            Breach(*key, real, text) for key, (_, real, text) in sorted(found.items(), key=lambda item: -item[1][0])
        ]

    def _first_period_kw(self, problem: Problem, outlook: Outlook, means_kw: Array) -> Array:
        """With PV both as the sun will drive it, and at its mean as a schedule file has it."""
        feeder, times_s = self.feeder, problem.time_s + np.arange(0, problem.period_s, 60.0)
        steady_kw = np.tile(means_kw, (len(times_s), 1))
        steady_kw[:, len(means_kw) - feeder.elements_kw.shape[1] :] = feeder.elements_kw[feeder.minutes(times_s)]
        sampled: dict[int, Array] = {}
        driven_kw = steady_kw.copy()
        for column, (name, place) in enumerate((*feeder.units.items(), *feeder.meters.items())):
            if place.series and (name in feeder.meters or means_kw[column] > 0):
                if id(place.series) not in sampled:
                    sampled[id(place.series)] = np.array([place.series.at(time_s) for time_s in times_s.tolist()])
                driven_kw[:, column] = place.gain * sampled[id(place.series)]
                if name in feeder.meters:
                    steady_kw[:, column] = driven_kw[:, column]
                else:
                    driven_kw[:, column] = np.clip(driven_kw[:, column], 0, outlook.units[name].spec.p_max_kw)
        return np.array(list({row.tobytes(): row for row in (*steady_kw, *driven_kw)}.values()))
