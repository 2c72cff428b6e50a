"""What a scheduler is given, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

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


@dataclass(frozen=True)
class Problem:
    time: datetime  #: the start of the first period
    time_s: float  #: the same, from the start of the run
    period_s: float
    horizon: int
    #: For each period, the forecast's mean less what the meters now feed in. Empty without a `demand`.
    demand_kw: tuple[float, ...]
    units: Mapping[str, UnitStatus]
    seed: int


class Scheduler(Protocol):
    def plan(self, problem: Problem) -> Mapping[str, Sequence[float] | Profile]:
        """Each unit's power in kW for each period. A unit that is left out is off."""
