"""What a dispatchable unit can do. Powers are at bench size and positive into the grid."""

import math
from dataclasses import dataclass
from functools import cached_property

DAY_S = 86400.0


@dataclass(frozen=True)
class Curve:
    """A rate per hour while the unit is on, as a parabola in its power in kW."""

    quadratic: float = 0.0
    linear: float = 0.0
    fixed: float = 0.0

    def per_hour(self, p_kw: float) -> float:
        return (self.quadratic * p_kw + self.linear) * p_kw + self.fixed


@dataclass(frozen=True)
class Breakdown:
    mean_time_between_s: float | None = None  #: of running time, exponentially distributed
    at_s: tuple[float, ...] = ()
    repair_s: float = math.inf


@dataclass(frozen=True)
class HeatSpec:
    """The heat side of a CHP, heat pump or boiler: output at both ends of the power band, and its buffer store."""

    at_p_min_kw: float
    at_p_max_kw: float
    capacity_kwh: float
    initial_kwh: float
    loss_per_h: float = 0.0  #: share of the content


@dataclass(frozen=True)
class CellSpec:
    """A battery. A vehicle's is what one visit has to charge: empty on arrival, and full when it may leave."""

    capacity_kwh: float
    initial_kwh: float
    efficiency: float = 1.0  #: each way
    loss_per_h: float = 0.0  #: share of the content
    low_kwh: float = 0.0
    arrival_s: float | None = None  #: a vehicle's last before the start; it comes again every day
    stay_s: float = math.inf

    def visit(self, time_s: float) -> tuple[float, float]:
        """The last arrival, and its departure."""
        if self.arrival_s is None:
            return -math.inf, math.inf
        arrival_s = self.arrival_s + (time_s - self.arrival_s + 1e-6) // DAY_S * DAY_S
        return arrival_s, arrival_s + self.stay_s

    def is_present(self, time_s: float) -> bool:
        return time_s + 1e-6 < self.visit(time_s)[1]

    def charging_kw(self, p_kw: float) -> float:
        return -p_kw / self.efficiency if p_kw > 0 else -p_kw * self.efficiency


@dataclass(frozen=True)
class UnitSpec:
    """The band is given in sizes. Setpoints and powers have their sign: a unit that `draws` runs below 0."""

    p_max_kw: float
    p_min_kw: float = 0.0
    ramp_kw_per_s: float = math.inf
    lag_s: float = 0.0
    min_up_s: float = 0.0
    min_down_s: float = 0.0
    start_s: float = 0.0
    cold_after_s: float = math.inf
    cold_start_s: float = 0.0
    cost: Curve = Curve()
    start_cost: float = 0.0
    cold_start_cost: float = 0.0
    fuel: Curve | None = None
    breakdown: Breakdown = Breakdown()
    heat: HeatSpec | None = None
    initial_kw: float = 0.0  #: at the start of a run, and for long enough to switch at once
    draws: bool = False
    charge_max_kw: float = 0.0  #: a unit that has this runs both ways, and has no minimum
    cells: CellSpec | None = None
    curtailed: bool = False  #: its setpoint only caps what the weather offers

    @property
    def is_generator(self) -> bool:
        """A diesel set or a CHP."""
        return not (self.draws or self.cells or self.curtailed)

    @property
    def sign(self) -> float:
        return -1.0 if self.draws else 1.0

    @cached_property
    def band_kw(self) -> tuple[float, float]:
        """While it runs."""
        if self.draws:
            return -self.p_max_kw, -self.p_min_kw
        return -self.charge_max_kw or self.p_min_kw, self.p_max_kw

    def size_kw(self, p_kw: float) -> float:
        """Negative for a power in the direction that the unit cannot run in."""
        return abs(p_kw) if self.charge_max_kw else -p_kw if self.draws else p_kw

    @property
    def least_kw(self) -> float:
        """The least setpoint that still says "on"."""
        return self.p_min_kw or self.p_max_kw / 100

    def clamp(self, p_kw: float) -> float:
        low_kw, high_kw = self.band_kw
        return min(max(p_kw, low_kw), high_kw)

    def ramp_kw(self, duration_s: float) -> float:
        """The largest change of power within `duration_s`."""
        if math.isinf(self.ramp_kw_per_s):
            return math.inf
        return self.ramp_kw_per_s * max(duration_s, 0.0)

    def is_cold(self, off_for_s: float) -> bool:
        return off_for_s >= self.cold_after_s and math.isfinite(self.cold_after_s)

    def start_delay_s(self, off_for_s: float) -> float:
        return self.cold_start_s if self.is_cold(off_for_s) else self.start_s

    def cost_of_start(self, off_for_s: float) -> float:
        return self.cold_start_cost if self.is_cold(off_for_s) else self.start_cost

    def delivers(self, p_kw: float) -> bool:
        """Whether a measured power is that of a running unit, and not a meter's noise around zero."""
        return self.size_kw(p_kw) > max(self.p_min_kw / 2, self.p_max_kw / 100)

    def has_come_down(self, p_kw: float, safe_kw: float) -> bool:
        """Whether a measured power fits the safe state."""
        return self.size_kw(p_kw) <= abs(safe_kw) + self.p_max_kw / 10 if safe_kw else not self.delivers(p_kw)

    @cached_property
    def credible_kw(self) -> tuple[float, float]:
        """A reading outside this comes from a wrong address, scale or word order."""
        low_kw, high_kw = self.band_kw
        return min(2 * low_kw, -0.5 * self.p_max_kw), max(2 * high_kw, 0.5 * self.p_max_kw)

    def is_credible(self, p_kw: float) -> bool:
        return self.credible_kw[0] <= p_kw <= self.credible_kw[1]

    @property
    def heat_per_kw(self) -> float:
        """Within the band."""
        band_kw = self.p_max_kw - self.p_min_kw
        return (self.heat.at_p_max_kw - self.heat.at_p_min_kw) / band_kw if self.heat and band_kw else 0.0

    def heat_kw(self, p_kw: float) -> float:
        """Linear across the band, and in proportion below it."""
        p_kw = self.size_kw(p_kw)
        if self.heat is None or p_kw <= 0:
            return 0.0
        if p_kw <= self.p_min_kw or self.p_max_kw == self.p_min_kw:
            return self.heat.at_p_min_kw * p_kw / self.p_min_kw
        share = (p_kw - self.p_min_kw) / (self.p_max_kw - self.p_min_kw)
        return self.heat.at_p_min_kw + share * (self.heat.at_p_max_kw - self.heat.at_p_min_kw)

    def p_for_heat_kw(self, heat_kw: float) -> float:
        """The inverse of `heat_kw` within the band."""
        assert self.heat is not None
        span_kw = self.heat.at_p_max_kw - self.heat.at_p_min_kw
        share = (heat_kw - self.heat.at_p_min_kw) / span_kw if span_kw else float(heat_kw >= self.heat.at_p_max_kw)
        return self.clamp(self.sign * (self.p_min_kw + share * (self.p_max_kw - self.p_min_kw)))
