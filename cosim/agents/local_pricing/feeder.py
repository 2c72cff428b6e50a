"""A feeder as the market sees it: congestion points, what lies below each, and what is foreseen of it.

Powers are at grid size and positive into the grid, where the paper counts consumption.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.agents.interface import Problem, UnitStatus
from grid_models.arrays import Array, Flags, Positions
from grid_models.households import MINUTES_PER_DAY
from grid_models.profile import Profile

MARKET = "market"


@dataclass(frozen=True)
class Point:
    name: str
    parent: int  #: its position among the points; the market is the first, and its own parent
    limit_kw: float
    buses: Flags  #: those below it


@dataclass(frozen=True)
class Place:
    """A unit in the grid. The series are those of one that the weather or its users drive."""

    point: int  #: the deepest that it lies below
    scale: float
    gain: float = 1.0
    series: Profile | None = None
    usual: Profile | None = None


class Outlook(NamedTuple):
    """A row for each period."""

    units: dict[str, UnitStatus]  #: with PV's blended offer
    metered_kw: Array  #: a column for each meter, at bench size
    elements_kw: Array  #: a column for each of the grid's own elements
    usual_kw: Array  #: the total that an average day would give


@dataclass(frozen=True)
class Feeder:
    points: Sequence[Point]  #: each after its parent
    units: Mapping[str, Place]
    meters: Mapping[str, Place]
    element_points: Positions
    elements_kw: Array  #: the grid's own loads and generators, by minute of the day
    households: Flags  #: the elements that follow a profile
    midnight_s: float  #: the time of day at the start

    def minutes(self, times_s: Array) -> Positions:
        return ((times_s + self.midnight_s + 1e-6) // 60).astype(np.intp) % MINUTES_PER_DAY

    def outlook(self, problem: Problem, blended: bool) -> Outlook:
        """Van Leeuwen et al., equations 17 and 18: the first period is known, and the last is the average."""
        starts_s = problem.time_s + problem.period_s * np.arange(problem.horizon)
        alpha = np.sqrt(np.arange(problem.horizon) / max(problem.horizon - 1, 1)) * blended
        means: dict[int, Array] = {}

        def foreseen_kw(place: Place, measured_kw: float) -> tuple[Array, Array]:
            profiles = place.series or place.usual, place.usual or place.series
            for each in profiles:
                if each and id(each) not in means:
                    means[id(each)] = np.array([each.mean(at_s, at_s + problem.period_s) for at_s in starts_s.tolist()])
            actual_kw, usual_kw = (
                place.gain * means[id(each)] if each else measured_kw + 0 * alpha for each in profiles
            )
            return actual_kw + alpha * (usual_kw - actual_kw), usual_kw

        within_s = np.arange(0, problem.period_s, 60.0)
        actual_kw = self.elements_kw[self.minutes(starts_s[:, None] + within_s)].mean(axis=1)
        average_kw = actual_kw.copy()
        if self.households.any():
            average_kw[:, self.households] = actual_kw[:, self.households].mean(axis=1, keepdims=True)
        total_kw, units, metered_kw = average_kw.sum(axis=1), dict(problem.units), []
        for name, place in self.meters.items():
            p_kw, usual_kw = foreseen_kw(place, problem.metered_kw.get(name, 0.0))
            metered_kw.append(p_kw)
            total_kw += place.scale * usual_kw
        for name, unit in problem.units.items():
            spec, place = unit.spec, self.units[name]
            if spec.curtailed:
                p_kw, usual_kw = foreseen_kw(place, unit.p_kw or 0.0)
                units[name] = replace(unit, offered_kw=tuple(p_kw.tolist()))
                total_kw += place.scale * np.clip(usual_kw, 0, spec.p_max_kw)
            elif spec.heat:
                total_kw -= place.scale * np.array(unit.heat_demand_kw) * spec.p_max_kw / spec.heat.at_p_max_kw
            elif spec.cells and spec.draws:
                here = np.array([spec.cells.is_present(at_s) for at_s in starts_s.tolist()])
                total_kw -= (
                    place.scale * here * spec.cells.capacity_kwh / spec.cells.efficiency * 3600 / spec.cells.stay_s
                )
        elements_kw = actual_kw + alpha[:, None] * (average_kw - actual_kw)
        return Outlook(units, np.reshape(metered_kw, (len(self.meters), problem.horizon)).T, elements_kw, total_kw)

    def fixed_kw(self, outlook: Outlook) -> Array:
        """What nobody controls, by point and period; each without the points below it."""
        found = np.zeros((len(self.points), len(outlook.usual_kw)))
        np.add.at(found, self.element_points, outlook.elements_kw.T)
        for place, p_kw in zip(self.meters.values(), outlook.metered_kw.T, strict=True):
            found[place.point] += place.scale * p_kw
        return found

    def with_those_below(self, by_point: Array) -> Array:
        totals = by_point.copy()
        for at in range(len(self.points) - 1, 0, -1):
            totals[self.points[at].parent] += totals[at]
        return totals
