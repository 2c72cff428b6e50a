"""What a scheduler is given, and what it returns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import zip_longest
from typing import Protocol

import numpy as np

from cosim.agents.trust import Trust
from grid_models.arrays import Array
from grid_models.profile import Profile
from grid_models.units.spec import UnitSpec


@dataclass(frozen=True)
class UnitStatus:
    """A dispatchable unit at the moment of planning. Powers are at bench size."""

    spec: UnitSpec
    p_kw: float | None  #: measured; None without a good reading
    setpoint_kw: float  #: 0 means off
    held_for_s: float  #: since it was last started or stopped; infinite before that
    available: bool  #: False while it is broken
    store_kwh: float | None = None
    heat_demand_kw: tuple[float, ...] = ()  #: the mean of each period
    trust: Trust = field(default_factory=Trust)
    balances: bool = True  #: whether it may hold reserves
    offered_kw: tuple[float, ...] = ()  #: of PV: what is foreseen for each period


@dataclass(frozen=True)
class GroupStatus:
    """A virtual power plant at the moment of planning."""

    name: str
    units: tuple[str, ...]  #: its own, without those of its groups
    groups: tuple["GroupStatus", ...] = ()
    #: The errors of its local forecasts: a row for each, oldest first, and NaN for the periods still to come.
    errors_kw: Array = field(default_factory=lambda: np.empty((0, 1)))
    error_now_kw: float = 0.0
    required_kw: tuple[float, float] = (0.0, 0.0)  #: upward and downward reserve

    def walk(self) -> Iterator["GroupStatus"]:
        yield self
        for group in self.groups:
            yield from group.walk()

    @property
    def required_below_kw(self) -> Array:
        """Its own reserves and those of all groups within it."""
        return np.sum([group.required_kw for group in self.walk()], axis=0)


@dataclass(frozen=True)
class Problem:
    time: datetime  #: the start of the first period
    time_s: float  #: the same, from the start of the run
    period_s: float
    horizon: int
    #: For each period, the forecast's mean less what the meters should feed in. Empty without a `demand`.
    demand_kw: tuple[float, ...]
    units: Mapping[str, UnitStatus]
    seed: int
    errors_kw: tuple[float, ...] = ()  #: by how much the demand is expected to exceed `demand_kw`
    hierarchy: GroupStatus | None = None
    reserve_within_s: float = math.inf
    in_the_loop: bool = True  #: False under `cosim plan`, where nothing unforeseen happens
    metered_kw: Mapping[str, float] = field(default_factory=dict)
    periods_left: int = 2**31  #: until the end of the run
    deadline_s: float = math.inf  #: in wall time

    def time_limit_s(self, given_s: float | None) -> float:
        """For a solver."""
        return min(given_s or 15.0, self.deadline_s / 2)

    @property
    def expected_kw(self) -> tuple[float, ...]:
        """The demand, corrected by the errors that such forecasts have had."""
        return tuple(map(sum, zip_longest(self.demand_kw, self.errors_kw, fillvalue=0.0)))

    @property
    def top(self) -> GroupStatus:
        return self.hierarchy or GroupStatus("", tuple(self.units))

    @property
    def reserve_up_kw(self) -> float:
        return float(self.top.required_below_kw[0])

    @property
    def reserve_down_kw(self) -> float:
        return float(self.top.required_below_kw[1])


class Scheduler(Protocol):
    def plan(self, problem: Problem) -> Mapping[str, Sequence[float] | Profile]:
        """Each unit's power in kW for each period. A unit that is left out is off."""
