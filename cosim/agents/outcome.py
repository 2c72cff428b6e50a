"""What a built-in scheduler says beyond each unit's power."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from grid_models.arrays import Array


@dataclass(frozen=True)
class Branches:
    """The ways in which one group may take the first period. The arrays have a column for each."""

    errors_kw: Array  #: of the local forecast
    chances: Array
    p_kw: Array  #: a row for each of the group's own units
    expected_kw: Array
    lead: int  #: the one that the plan follows


@dataclass(frozen=True)
class Details:
    branches: dict[str, Branches] = field(default_factory=dict)  #: by group
    prices: dict[str, float] = field(default_factory=dict)  #: agreed for each kWh
    figures: dict[str, float] = field(default_factory=dict)  #: recorded as `scheduler.NAME`
    #: For each period, where the scheduler expects other than the forecast and the promises.
    shortfall_kw: tuple[float, ...] = ()
    #: By the unit that breaks down: each unit's power for the rest of the first period.
    contingencies: dict[str, dict[str, float]] = field(default_factory=dict)


class Outcome(dict[str, list[float]]):
    def __init__(self, powers_kw: Mapping[str, list[float]], details: Details) -> None:
        super().__init__(powers_kw)
        self.details = details
