"""The `units:` section."""

import math
from typing import Annotated, Literal

from pydantic import Field

from adapters.settings import Duration, Number, PositiveDuration, Section
from grid_models.units.spec import Breakdown, Curve, HeatSpec, UnitSpec

Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Percent = Annotated[Number, Field(ge=0, le=100)]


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


class UnitSettings(Section):
    type: str
    bus: str
    """The bus's name; its index only where buses have no names."""
    phase: Literal["a", "b", "c"] | None = None
    """For a single-phase unit on an unbalanced grid. Default: all three evenly."""
    scale: Number = 1.0
    """kW in the grid for each kW on the bench."""
    device: str | None = None
    """Binds this device's points of the same name. Without a device the unit is always a model."""
    points: dict[str, str] = Field(default_factory=dict)
    """Binds points of other names or devices, such as `p_kw: meter.total`."""


class MeterSettings(UnitSettings):
    """A unit that is only measured: an injection at its bus."""

    type: Literal["meter"]
    series: str | None = None
    """Its power in `model` and `emulated` mode, and in every mode if it has no device."""
    forecast: str | None = None
    """The series that the scheduler expects of it. Default: it stays as it is measured."""
    factor: Number = 1.0
    """Multiplies `series` and `forecast`, so that several meters can share them."""


class MachineSettings(UnitSettings):
    scale: Positive = 1.0
    """kW in the grid for each kW on the bench."""
    p_max_kw: Positive
    p_min_kw: NotNegative = 0.0
    initial_kw: NotNegative = 0.0
    """Where the model and the emulator start, and what `plan` and `validate` start from. 0 is off."""
    ramp_kw_per_s: Positive | None = None
    """Default: no limit."""
    lag: Duration = 0.0
    """The time constant with which the model's power follows."""
    min_up: Duration = 0.0
    min_down: Duration = 0.0
    start_time: Duration = 0.0
    """From the start command until the unit takes load."""
    start_cost: NotNegative = 0.0
    cold_start: ColdStartSettings | None = None
    cost: CurveSettings = CurveSettings()
    fuel: CurveSettings | None = None
    """In litres."""
    breakdown: BreakdownSettings = BreakdownSettings()
    """Acts on the model and the emulator."""
    safe: SafeSettings | None = None
    """Required before a live run can be armed."""
    request: str | None = None
    """A server's input, as SERVER.POINT, whose kW outrank the scheduler's while they are fresh."""

    def spec(self) -> UnitSpec:
        cold, broken = self.cold_start, self.breakdown
        return UnitSpec(
            p_max_kw=self.p_max_kw,
            p_min_kw=self.p_min_kw,
            ramp_kw_per_s=self.ramp_kw_per_s or math.inf,
            lag_s=self.lag,
            min_up_s=self.min_up,
            min_down_s=self.min_down,
            start_s=self.start_time,
            cold_after_s=cold.after if cold else math.inf,
            cold_start_s=self.start_time if cold is None or cold.start_time is None else cold.start_time,
            cost=self.cost.curve(),
            start_cost=self.start_cost,
            cold_start_cost=self.start_cost if cold is None or cold.cost is None else cold.cost,
            fuel=self.fuel.curve() if self.fuel else None,
            breakdown=Breakdown(broken.mean_time_between, broken.at, broken.repair_time or math.inf),
            heat=self._heat(),
            initial_kw=self.initial_kw,
        )

    def _heat(self) -> HeatSpec | None:
        return None


class DieselSettings(MachineSettings):
    type: Literal["diesel"]


class ChpSettings(MachineSettings):
    type: Literal["chp"]
    heat_max_kw: Positive
    """Heat output at `p_max_kw`."""
    heat_min_kw: NotNegative | None = None
    """Heat output at `p_min_kw`. Default: in proportion."""
    store: StoreSettings
    heat_demand: str
    """The series, in kW, that draws on the store."""

    def _heat(self) -> HeatSpec:
        proportional_kw = self.heat_max_kw * self.p_min_kw / self.p_max_kw
        store = self.store
        return HeatSpec(
            proportional_kw if self.heat_min_kw is None else self.heat_min_kw,
            self.heat_max_kw,
            store.capacity_kwh,
            store.capacity_kwh * store.initial_percent / 100,
            store.loss_percent_per_h / 100,
        )


UNIT_TYPES: dict[str, type[UnitSettings]] = {
    "diesel": DieselSettings,
    "chp": ChpSettings,
    "meter": MeterSettings,
}
