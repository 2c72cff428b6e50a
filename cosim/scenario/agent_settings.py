"""The keys of the `scheduler:`, `trust:` and `reserves:` sections."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from adapters.settings import Duration, Integer, Number, PositiveDuration, Section
from cosim.scenario.file_settings import FileSettings
from cosim.scenario.unit_parts import NotNegative, Positive

MAX_HORIZON, MAX_OUTCOMES = 10_000, 32


def _names(value: Any) -> str | tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str | int) and not isinstance(name, bool) for name in names):
        raise ValueError("must be the name of a series, or a list of them with one for each period ahead")
    return tuple(map(str, names)) if names is value else str(value)


def _outcomes(value: Any) -> dict[float, float]:
    try:
        chances = {float(factor): float(chance) for factor, chance in value.items()}
    except (AttributeError, TypeError, ValueError):
        raise ValueError("must map factors on the forecast to their chances, like {1: 0.7, 1.2: 0.3}") from None
    if len(chances) > MAX_OUTCOMES or not all(abs(factor) < 1e6 and chance > 0 for factor, chance in chances.items()):
        raise ValueError(f"takes up to {MAX_OUTCOMES} finite factors, each with a chance above 0")
    if chances and not 0.98 <= (total := sum(chances.values())) <= 1.02:
        raise ValueError(f"the chances add up to {total:g}; make that 1")
    return {factor: chance / total for factor, chance in chances.items()}


_OUTCOMES_SCHEMA = {"type": "object", "additionalProperties": {"type": "number"}}
Outcomes = Annotated[dict[float, float], PlainValidator(_outcomes), WithJsonSchema(_OUTCOMES_SCHEMA)]
_NAMES_SCHEMA = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}, "minItems": 1}]}
Names = Annotated[str | tuple[str, ...], PlainValidator(_names), WithJsonSchema(_NAMES_SCHEMA)]
Memory = Annotated[Integer, Field(ge=1, le=1000)]


class ProductSettings(Section):
    p_kw: Number | None = None
    """Positive into the grid."""
    series: str | None = None
    at: Duration = 0.0
    lasting: PositiveDuration | None = Field(None, alias="for")
    """Default: until the end."""
    surplus: Number | None = None
    """What the coalition shares out."""


class CongestionSettings(Section):
    at: str
    """A line or a transformer."""
    limit_kw: Positive
    """In either direction, at grid size."""


class SchedulerSettings(FileSettings):
    type: str
    """`fixed`, `merit-order`, `trucaos`, `trucaos-r`, `central`, `pdpgo`, `cohda`, `local-pricing`, `uncontrolled`,
    or your own as `module:Class`."""
    demand: str | None = None
    """The series that the units' total must meet, at bench size."""
    forecast: Names | None = None
    """The series that the scheduler sees, or one for each period ahead. Default: the demand itself."""
    period: PositiveDuration = 900.0
    horizon: Annotated[Integer, Field(ge=1, le=MAX_HORIZON)] = 1
    """In periods."""
    deadline: PositiveDuration | None = None
    """In wall time; a later plan counts as failed. Default: a period, at least 5s; at speed `max`, 1min."""
    fallback: Literal["hold", "safe", "merit-order"] = "hold"
    """When plans fail and the last good one has run out."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for your own class."""
    trust: bool = True
    """Plan with what is expected of units and forecasts. `false` takes them at their word."""
    tolerance_kw: Positive | None = None
    """An auction ends when the demand is met this closely. Default: 0.01 % of the units' capacity."""
    iterations: Annotated[Integer, Field(ge=1, le=100_000)] = 1000
    """The most calls for proposals in one auction."""
    call_share: Annotated[Number, Field(gt=0, le=1)] = 0.2
    """How much of a large remainder one call announces."""
    price_memory: Annotated[Integer, Field(ge=0, le=1000)] = 5
    """The plans over which the price filter averages. 0 turns the filter off."""
    scenarios: Annotated[Integer, Field(ge=1, le=32)] = 4
    """The most scenarios in a tree."""
    bin_kw: Positive | None = None
    """Forecast errors within one such bin share a branch. Default: 1.5 times their standard deviation."""
    groups: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Virtual power plants, each with its units, fleets and groups."""
    split: tuple[Annotated[Integer, Field(ge=2, le=1000)], ...] = ()
    """In place of `groups`: into how many alike groups each level is divided."""
    time_limit: PositiveDuration | None = None
    """In wall time, for each of the solver's programs (default: 15s) or for a negotiation."""
    outcomes: Outcomes = Field(default_factory=dict)
    """What the demand may be in each period, as factors on the forecast with their chances: {1: 0.7, 1.2: 0.3}."""
    lost_load_price: NotNegative | None = None
    """Of a kWh that a breakdown would leave unserved. Default: 100 times the units' mean price at full load."""
    candidates: Annotated[Integer, Field(ge=1, le=10_000)] = 200
    """How many commitments the agents carry from one period to the next."""
    silent_for: Duration | None = None
    """A unit that gives nothing for this long, though it should, is broken. 0 is never; default: 5s with `pdpgo`."""
    products: dict[str, ProductSettings] = Field(default_factory=dict)
    """In place of a `demand`: the units divide themselves among these."""
    decoder: Literal["nearest", "support-vector"] = "nearest"
    samples: Annotated[Integer, Field(ge=1, le=20_000)] = 2000
    """The operable schedules that each agent draws."""
    polish: bool = True
    """At the end, each unit closes the remaining gap on its model."""
    congestion: dict[str, CongestionSettings] = Field(default_factory=dict)
    target: str | None = None
    """The series that the feeder is to take from the grid above it, or `usual` for its average day."""
    power_flow: bool = True
    """Tighten the local limits until voltages and currents hold."""
    foresight: bool = True
    """Stores weigh their content and the congestion to come. `false` gives the paper's response."""
    reference: Literal["receding", "perfect"] | None = None
    """In place of prices, the central optimum: with the same forecasts, or knowing the future."""

    @property
    def forecasts(self) -> tuple[str, ...]:
        return (self.forecast,) if isinstance(self.forecast, str) else self.forecast or ()


class TrustSettings(Section):
    estimator: Literal["fit", "paper"] = "fit"
    """A fit of delivery against promise with change detection, or Anders et al.'s mean of the nearest experiences."""
    memory: Memory = 50
    """In periods, for units."""
    forecast_memory: Memory = 10
    """In periods, for the estimator `paper` and for scenario trees."""
    nearest: Memory = 5
    """The experiences that count for one promise with the estimator `paper`, and for admission."""
    earlier: str | None = Field(None, alias="from")
    """A run folder whose experiences to start with."""


class ReserveSettings(Section):
    up_kw: NotNegative = 0.0
    """The least upward reserve to require."""
    down_kw: NotNegative = 0.0
    """The least downward reserve to require."""
    window: PositiveDuration | None = None
    """The largest adjustments within this time are required next. Default: two periods."""
    within: PositiveDuration | None = None
    """A reserve is what a unit can add within this time. Default: a fifth of a period."""
    schedule: bool = True
    """Have the scheduler keep the reserves free. `false` balances with whatever its plan leaves."""
    units: tuple[str, ...] | None = None
    """The units and fleets that balance. Default: all that the scheduler dispatches."""
    standby: bool = True
    """Start another unit when the running ones cannot meet the demand."""
    response: PositiveDuration | None = None
    """The time constant with which a unit's measured deviation is taken up. Default: 5s, or a tenth of a period."""
    deadband_kw: NotNegative = 0.0
    """This much imbalance is left alone."""
