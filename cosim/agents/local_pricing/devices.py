"""The device agents below one point: given prices, they answer with power. Van Leeuwen et al., section III-B."""

from collections.abc import Sequence

import numpy as np

from cosim.agents.flexibility import Flexibility
from cosim.agents.interface import Problem, UnitStatus
from grid_models.arrays import Array

NEUTRAL = 0.5
#: Equation 12 weighs this against the price of PV's energy in Wh.
_PV_COST = 0.2
#: What an empty store adds to the price that it will pay. A battery's stays within its plateau.
_THIRST, _BATTERY_THIRST = 0.3, 0.08
_PREMIUM_KEPT = 0.9


class Devices:
    """No device's answer depends on another's. They are worked out together only for speed."""

    def __init__(self, units: Sequence[UnitStatus], scales: Sequence[float], problem: Problem, foresight: bool) -> None:
        self.model, self._scales, self._foresight = Flexibility(units, problem), np.array(scales), foresight
        specs = [unit.spec for unit in units]
        self._is_pv = np.array([spec.curtailed for spec in specs], bool)
        self._two_way = np.array([spec.charge_max_kw > 0 for spec in specs], bool)
        efficiency = np.array([max(s.cells.efficiency, 0.55) if s.cells and s.charge_max_kw else 1.0 for s in specs])
        self._plateau = np.array([NEUTRAL * efficiency, NEUTRAL / efficiency])
        self._steepness = 1 / self._plateau[0], 1 / (1 - self._plateau[1])
        self._least_earning = _PV_COST / (1e3 * self.model.hours)
        self.p_kw = np.zeros((problem.horizon, len(units)))

    def begin(self, premiums: Array) -> None:
        """`premiums` are prices too: by how much power has turned out to be scarce here, or too plentiful."""
        self._at, self._later = self.model.present, np.zeros(len(premiums))
        for period in reversed(range(len(premiums) - 1)):
            self._later[period] = premiums[period + 1] + _PREMIUM_KEPT * self._later[period + 1]

    def open(self, period: int) -> None:
        model = self.model
        self._period, self._window = period, model.window(period, self._at)
        self._offered_kw = model.high_kw[period] * self._is_pv
        filled = np.clip(self._at.content_kwh / model.capacity_kwh, 0.0, 1.0)
        thirst = np.where(self._two_way, _BATTERY_THIRST * (0.5 - filled), _THIRST * (1 - filled))
        shift = (thirst + min(max(self._later[period], -1.0), 1.0)) * self._foresight
        self._charges_below, self._discharges_above = self._plateau + shift
        self._low_kw, self._high_kw = model.low_kw[period], model.high_kw[period] * self._two_way

    def answer(self, prices: Array) -> Array:
        return self._powers_kw(prices[:, None]) @ self._scales

    def offer(self, price: float) -> float:
        """PV that this price turns off stays off for the period, so that the others can take up its step."""
        p_kw = self.p_kw[self._period] = self._powers_kw(np.array([price]))
        self._offered_kw = self._offered_kw * (p_kw > 0)
        return float(p_kw @ self._scales)

    def close(self) -> None:
        self._at = self.model.advance(self._period, self._at, self.p_kw[self._period].copy())

    def _powers_kw(self, prices: Array) -> Array:
        """Figure 3: a store charges below half its efficiency, and discharges above half its inverse."""
        charging = np.minimum(np.maximum((self._charges_below - prices) * self._steepness[0], 0.0), 1.0)
        discharging = np.minimum(np.maximum((prices - self._discharges_above) * self._steepness[1], 0.0), 1.0)
        shining_kw = self._offered_kw * (self._offered_kw * prices >= self._least_earning)
        return self._window.nearest_kw(charging * self._low_kw + discharging * self._high_kw + shining_kw)
