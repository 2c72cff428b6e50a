"""The kinds of value, and the sections within a unit, that several types of unit share."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from adapters.settings import Duration, Number, PositiveDuration, Section, parse_duration
from grid_models.units.spec import DAY_S, Curve

Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Percent = Annotated[Number, Field(ge=0, le=100)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]


def _time_of_day(value: Any) -> float:
    clock = re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", str(value).strip())
    try:
        seconds = (
            sum(60**power * int(part or 0) for power, part in zip((2, 1, 0), clock.groups(), strict=True))
            if clock
            else parse_duration(value)
        )
    except ValueError:
        seconds = math.inf
    if seconds > DAY_S or (0 < seconds <= 24 and isinstance(value, int)):
        raise ValueError(f"'{value}' is not a time of day; write it like 18:30 or 18h30min")
    return float(seconds)


TimeOfDay = Annotated[float, BeforeValidator(_time_of_day), WithJsonSchema({"type": ["string", "number"]})]


class CurveSettings(Section):
    """Per hour while on: quadratic * p^2 + linear * p + fixed, with p in kW."""

    quadratic: NotNegative = 0.0
    linear: Number = 0.0
    fixed: Number = 0.0

    def curve(self) -> Curve:
        return Curve(self.quadratic, self.linear, self.fixed)


class SafeSettings(Section):
    p_kw: NotNegative = 0.0
    """Where a running unit is left when the run ends. 0 stops it."""
    ramp: bool = True
    """Move there at the unit's ramp. `false` writes it at once."""
    within: PositiveDuration = 10.0
    """How long the measured power may take to follow."""


class ColdStartSettings(Section):
    after: Duration
    """A start is cold once the unit has been off this long. The first start always is."""
    start_time: Duration | None = None
    """Default: that of a warm start."""
    cost: NotNegative | None = None
    """Default: that of a warm start."""


class BreakdownSettings(Section):
    mean_time_between: PositiveDuration | None = None
    """Of running time; breakdowns are a Poisson process drawn from the seed."""
    at: tuple[Duration, ...] = ()
    """Breakdowns at fixed times from the start."""
    repair_time: PositiveDuration | None = None
    """Default: the unit stays broken."""


class StoreSettings(Section):
    capacity_kwh: Positive
    initial_percent: Percent = 50.0
    loss_percent_per_h: Percent = 0.0

    @property
    def initial_kwh(self) -> float:
        return self.capacity_kwh * self.initial_percent / 100


class HouseSettings(Section):
    """A heat demand from the weather and from hot water, drawn from the seed."""

    loss_kw_per_k: NotNegative = 0.2
    indoor_c: Number = 20.0
    weather: str | None = None
    """The series of the outdoor temperature. Default: a synthetic one."""
    hot_water_kwh: NotNegative = 7.0
    """Each day, on average."""
