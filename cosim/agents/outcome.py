"""What a built-in scheduler says beyond each unit's power."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from grid_models.arrays import Array


@dataclass(frozen=True)
class Branches:
    """The ways in which one group may take the first period. The arrays have a column for each."""

    errors_kw: Array  #: of the local forecast
    chances: Array
    p_kw: Array  #: a row for each of the group's own units
    expected_kw: Array
    lead: int  #: the one that the plan follows


class Unmet(NamedTuple):
    """A product or a limit that the plan does not keep."""

    period: int
    place: str
    missed_kw: float  #: positive where too little is fed in
    message: str


@dataclass(frozen=True)
class Details:
    branches: dict[str, Branches] = field(default_factory=dict)  #: by group
    prices: dict[str, float] = field(default_factory=dict)  #: agreed for each kWh
    figures: dict[str, float] = field(default_factory=dict)  #: recorded as `scheduler.NAME`
    #: For each period, where the scheduler expects other than the forecast and the promises.
    shortfall_kw: tuple[float, ...] = ()
    #: By the unit that breaks down: each unit's power for the rest of the first period.
    contingencies: dict[str, dict[str, float]] = field(default_factory=dict)
    unit_figures: dict[str, dict[str, float]] = field(default_factory=dict)  #: recorded as `UNIT.NAME`, by that name
    coalitions: dict[str, list[str]] = field(default_factory=dict)  #: by product
    unmet: tuple[Unmet, ...] = ()
    results: dict[str, Any] = field(default_factory=dict)  #: for `cosim plan` to show
    whole: bool = False  #: whether planning again could not better it


class Outcome(dict[str, list[float]]):
    def __init__(self, powers_kw: Mapping[str, list[float]], details: Details) -> None:
        super().__init__(powers_kw)
        self.details = details
