"""The `units:` section."""

import math
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from adapters.settings import Duration, Number, Section
from cosim.scenario.unit_parts import (
    BreakdownSettings,
    ColdStartSettings,
    CurveSettings,
    Efficiency,
    HouseSettings,
    NotNegative,
    Percent,
    Positive,
    SafeSettings,
    StoreSettings,
    TimeOfDay,
)
from grid_models.units.spec import DAY_S, Breakdown, CellSpec, HeatSpec, UnitSpec


class UnitSettings(Section):
    type: str
    bus: str
    """The bus's name; its index only where buses have no names."""
    household: str | None = None
    """In place of `bus` and `phase`: those of this load of the grid."""
    phase: Literal["a", "b", "c"] | None = None
    """For a single-phase unit on an unbalanced grid. Default: all three evenly."""
    scale: Number = 1.0
    """kW in the grid for each kW on the bench."""
    device: str | None = None
    """Binds this device's points of the same name. Without a device the unit is always a model."""
    points: dict[str, str] = Field(default_factory=dict)
    """Binds points of other names or devices, such as `p_kw: meter.total`."""


class SeriesUnitSettings(UnitSettings):
    series: str | None = None
    """Its power in `model` and `emulated` mode, and in every mode if it has no device."""
    forecast: str | None = None
    """The series that the scheduler expects of it. Default: it stays as it is measured."""
    factor: Number = 1.0
    """Multiplies `series` and `forecast`, so that several meters can share them."""

    @property
    def gain(self) -> float:
        """From its series to its power."""
        return self.factor


class MeterSettings(SeriesUnitSettings):
    """A unit that is only measured: an injection at its bus."""

    type: Literal["meter"]


class LoadSettings(SeriesUnitSettings):
    """A meter whose series count what it consumes."""

    type: Literal["load"]

    @property
    def gain(self) -> float:
        return -self.factor


class MachineSettings(UnitSettings):
    """A unit that takes setpoints."""

    draws: ClassVar[bool] = False

    scale: Positive = 1.0
    """kW in the grid for each kW on the bench."""
    p_max_kw: Positive
    ramp_kw_per_s: Positive | None = None
    """Default: no limit."""
    lag: Duration = 0.0
    """The time constant with which the model's power follows."""
    breakdown: BreakdownSettings = BreakdownSettings()
    """Acts on the model and the emulator."""
    safe: SafeSettings | None = None
    """Required before a live run can be armed."""
    request: str | None = None
    """A server's input, as SERVER.POINT, whose kW outrank the scheduler's while they are fresh."""

    def spec(self, time_of_day_s: float = 0.0) -> UnitSpec:
        """For a run that starts at that time."""
        broken = self.breakdown
        return UnitSpec(
            p_max_kw=self.p_max_kw,
            ramp_kw_per_s=self.ramp_kw_per_s or math.inf,
            lag_s=self.lag,
            breakdown=Breakdown(broken.mean_time_between, broken.at, broken.repair_time or math.inf),
            draws=self.draws,
        )


class SwitchedSettings(MachineSettings):
    p_min_kw: NotNegative = 0.0
    initial_kw: NotNegative = 0.0
    """Where the model and the emulator start, and what `plan` and `validate` start from. 0 is off."""
    min_up: Duration = 0.0
    min_down: Duration = 0.0
    start_time: Duration = 0.0
    """From the start command until the unit takes load."""
    start_cost: NotNegative = 0.0
    cold_start: ColdStartSettings | None = None
    cost: CurveSettings = CurveSettings()
    fuel: CurveSettings | None = None
    """In litres."""

    def spec(self, time_of_day_s: float = 0.0) -> UnitSpec:
        cold = self.cold_start
        return replace(
            super().spec(),
            p_min_kw=self.p_min_kw,
            min_up_s=self.min_up,
            min_down_s=self.min_down,
            start_s=self.start_time,
            cold_after_s=cold.after if cold else math.inf,
            cold_start_s=self.start_time if cold is None or cold.start_time is None else cold.start_time,
            cost=self.cost.curve(),
            start_cost=self.start_cost,
            cold_start_cost=self.start_cost if cold is None or cold.cost is None else cold.cost,
            fuel=self.fuel.curve() if self.fuel else None,
            initial_kw=-self.initial_kw + 0.0 if self.draws else self.initial_kw,
        )


class DieselSettings(SwitchedSettings):
    type: Literal["diesel"]


class HeaterSettings(SwitchedSettings):
    store: StoreSettings
    heat_demand: str | None = None
    """The series, in kW, that draws on the store."""
    house: HouseSettings | None = None
    """In place of `heat_demand`, or beside it."""

    def heat_band_kw(self) -> tuple[float, float]:
        raise NotImplementedError

    def spec(self, time_of_day_s: float = 0.0) -> UnitSpec:
        store = self.store
        heat = HeatSpec(*self.heat_band_kw(), store.capacity_kwh, store.initial_kwh, store.loss_percent_per_h / 100)
        return replace(super().spec(), heat=heat)


class ChpSettings(HeaterSettings):
    type: Literal["chp"]
    heat_max_kw: Positive
    """Heat output at `p_max_kw`."""
    heat_min_kw: NotNegative | None = None
    """Heat output at `p_min_kw`. Default: in proportion."""

    def heat_band_kw(self) -> tuple[float, float]:
        proportional_kw = self.heat_max_kw * self.p_min_kw / self.p_max_kw
        return proportional_kw if self.heat_min_kw is None else self.heat_min_kw, self.heat_max_kw


class HeatPumpSettings(HeaterSettings):
    """Its keys give what it draws; its power and setpoint are negative."""

    draws: ClassVar[bool] = True

    type: Literal["heat_pump"]
    cop: Positive = 4.0
    """kW of heat for each kW that it draws."""

    def heat_band_kw(self) -> tuple[float, float]:
        return self.cop * self.p_min_kw, self.cop * self.p_max_kw


class BoilerSettings(HeaterSettings):
    """Its keys give what it draws; its power and setpoint are negative."""

    draws: ClassVar[bool] = True

    type: Literal["boiler"]
    efficiency: Efficiency = 1.0

    def heat_band_kw(self) -> tuple[float, float]:
        return self.efficiency * self.p_min_kw, self.efficiency * self.p_max_kw


class PvSettings(MachineSettings, SeriesUnitSettings):
    """Its `series` is what the sun offers, and its setpoint caps that."""

    type: Literal["pv"]

    def spec(self, time_of_day_s: float = 0.0) -> UnitSpec:
        return replace(super().spec(), curtailed=True, initial_kw=self.p_max_kw)


class BatterySettings(MachineSettings):
    type: Literal["battery"]
    charge_max_kw: Positive | None = None
    """Default: `p_max_kw`, which is for discharging."""
    store: StoreSettings
    min_percent: Percent = 0.0
    """It is not discharged below this."""
    efficiency: Efficiency = 0.9
    """Each way."""

    def spec(self, time_of_day_s: float = 0.0) -> UnitSpec:
        store, low_kwh = self.store, self.store.capacity_kwh * self.min_percent / 100
        cells = CellSpec(
            store.capacity_kwh, store.initial_kwh, self.efficiency, store.loss_percent_per_h / 100, low_kwh
        )
        return replace(super().spec(), charge_max_kw=self.charge_max_kw or self.p_max_kw, cells=cells)


class EvSettings(MachineSettings):
    """A vehicle that comes every day. Its keys give what it draws; its power and setpoint are negative."""

    draws: ClassVar[bool] = True

    type: Literal["ev"]
    p_min_kw: NotNegative = 0.0
    arrival: TimeOfDay
    departure: TimeOfDay
    energy_kwh: Positive
    """What its battery must have gained by then."""
    initial_percent: Percent = 0.0
    """How much of that it has, if it is there when the run starts."""
    efficiency: Efficiency = 1.0

    def spec(self, time_of_day_s: float = 0.0) -> UnitSpec:
        arrival_s, stay_s = -((time_of_day_s - self.arrival) % DAY_S), (self.departure - self.arrival) % DAY_S or DAY_S
        initial_kwh = self.energy_kwh * self.initial_percent / 100
        cells = CellSpec(self.energy_kwh, initial_kwh, self.efficiency, arrival_s=arrival_s, stay_s=stay_s)
        return replace(super().spec(), p_min_kw=self.p_min_kw, cells=cells)


UNIT_TYPES: dict[str, type[UnitSettings]] = {
    "diesel": DieselSettings,
    "chp": ChpSettings,
    "meter": MeterSettings,
    "heat_pump": HeatPumpSettings,
    "boiler": BoilerSettings,
    "load": LoadSettings,
    "pv": PvSettings,
    "battery": BatterySettings,
    "ev": EvSettings,
}
