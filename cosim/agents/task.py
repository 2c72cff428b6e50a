"""What stays the same from plan to plan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from cosim.agents.products import Product
from cosim.agents.trust import Experience
from cosim.agents.trust.forecasts import Forecast
from cosim.agents.trust.ledger import TrustRules
from grid_models.arrays import Array, Positions
from grid_models.profile import Profile
from grid_models.units.spec import UnitSpec


@dataclass(frozen=True)
class Group:
    """A virtual power plant. Its meters are its local demand, to which the top group adds the scheduler's."""

    name: str
    units: tuple[str, ...]
    meters: tuple[str, ...] = ()
    groups: tuple["Group", ...] = ()

    def walk(self) -> Iterator["Group"]:
        yield self
        for group in self.groups:
            yield from group.walk()


@dataclass(frozen=True)
class ReserveRules:
    least_kw: tuple[float, float]  #: upward and downward
    window_s: float
    within_s: float
    response_s: float
    deadband_kw: float
    scheduled: bool
    standby: bool
    units: frozenset[str]


@dataclass(frozen=True)
class Memories:
    """What one run hands to the next."""

    units: Mapping[str, Sequence[Experience]] = field(default_factory=dict)
    forecasts: Sequence[Forecast] = ()


@dataclass(frozen=True)
class Task:
    start: datetime
    step_s: float
    period_s: float
    horizon: int
    seed: int
    specs: Mapping[str, UnitSpec]  #: of the dispatchable units
    heat_demand_kw: Mapping[str, Profile]
    safe_kw: Mapping[str, float]
    meters: Mapping[str, tuple[Profile, float] | None]  #: each with its forecast, and the factor on that
    points: Mapping[str, str]  #: for a unit with a device, the signal that its power is read from
    demand_kw: Profile | None
    forecasts_kw: tuple[Profile, ...]  #: for each period ahead; the last serves the rest
    fallback: str
    top: Group
    trust: TrustRules
    reserves: ReserveRules | None
    earlier: Memories
    figures: tuple[str, ...]  #: those that the scheduler gives with each plan
    pays: bool  #: whether it agrees on prices
    silent_for_s: float  #: after which a unit that gives nothing counts as broken
    duration_s: float
    suns: Mapping[str, tuple[Profile, float]]  #: the forecast of each PV unit that has one, and the factor on that
    products: tuple[Product, ...]
    unit_figures: tuple[str, ...]

    @cached_property
    def groups(self) -> list[Group]:
        """The top one first, and each before those within it."""
        return list(self.top.walk())

    def means(self, profile: Profile, time_s: float) -> tuple[float, ...]:
        starts_s = (time_s + period * self.period_s for period in range(self.horizon))
        return tuple(profile.mean(start_s, start_s + self.period_s) for start_s in starts_s)

    def local_kw(self, demand_kw: float, metered_kw: Array) -> Array:
        """Each group's local demand, from the scheduler's and each meter's power."""
        local_kw = -np.bincount(self._meters_groups, metered_kw, len(self.groups)).astype(float)
        local_kw[0] += demand_kw
        return local_kw

    def predicted_kw(self, time_s: float, metered_kw: Array) -> Array:
        """Each group's local demand in each period from `time_s`. A meter without a forecast stays as it is."""
        starts_s = (time_s + ahead * self.period_s for ahead in range(self.horizon))
        spans_s = ((start_s, start_s + self.period_s) for start_s in starts_s)
        return np.column_stack([self.foreseen_kw(*span_s, metered_kw, ahead) for ahead, span_s in enumerate(spans_s)])

    def foreseen_kw(self, from_s: float, to_s: float, metered_kw: Array, ahead: int = 0) -> Array:
        shared = {id(each[0]): each[0] for each in self.meters.values() if each}
        means_kw = {key: forecast.mean(from_s, to_s) for key, forecast in shared.items()}
        pairs = zip(self.meters.values(), metered_kw.tolist(), strict=True)
        meters_kw = np.array([means_kw[id(each[0])] * each[1] if each else p_kw for each, p_kw in pairs])
        return self.local_kw(self.forecasts_kw[min(ahead, len(self.forecasts_kw) - 1)].mean(from_s, to_s), meters_kw)

    @cached_property
    def _meters_groups(self) -> Positions:
        positions = {meter: at for at, group in enumerate(self.groups) for meter in group.meters}
        return np.array([positions[meter] for meter in self.meters], np.intp)
