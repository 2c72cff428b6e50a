"""The summary's figures for each unit, from one pass over the signals however many units there are."""

import math
from typing import Any

import numpy as np
import pandas as pd

from cosim.recording.run import Run
from cosim.scenario.units import UNIT_TYPES, MachineSettings
from grid_models.units.spec import UnitSpec

_RATES = {"energy_kwh": "p_kw", "cost": "cost_per_h", "fuel_l": "fuel_l_per_h", "heat_unmet_kwh": "heat_unmet_kw"}
_AT_THE_END = ("trust_signed", "trust_abs", "reward", "unmet_kwh", "coalition", "share")


def number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


class _Starts:
    def __init__(self, spec: UnitSpec) -> None:
        self._spec, self._was_on, self._stopped_s = spec, None, -math.inf
        self.count, self.cost = 0, 0.0

    def add(self, times_s: np.ndarray, states: np.ndarray) -> None:
        known = states != "unknown"
        on, times_s = np.isin(states[known], ("running", "stopping")), times_s[known]
        for row in np.flatnonzero(np.diff(on, prepend=on[:1] if self._was_on is None else self._was_on)):
            if on[row]:
                self.count, self.cost = (
                    self.count + 1,
                    self.cost + self._spec.cost_of_start(times_s[row] - self._stopped_s),
                )
            else:
                self._stopped_s = times_s[row]
        self._was_on = on[-1] if len(on) else self._was_on


def unit_figures(run: Run) -> dict[str, dict[str, Any]]:
    """Sums run over the steps with a good reading."""
    scenario, recorded = run.info["scenario"], set(run.columns)
    units = {name: UNIT_TYPES[unit["type"]].model_validate(unit) for name, unit in scenario["units"].items()}
    starts = {name: _Starts(unit.spec()) for name, unit in units.items() if isinstance(unit, MachineSettings)}

    def columns(*signals: str) -> list[str]:
        return [column for name in units for signal in signals if (column := f"{name}.{signal}") in recorded]

    rates, ends, states = columns(*_RATES.values()), columns(*_AT_THE_END), [f"{name}.state" for name in starts]
    sources = columns("source") if run.info["mode"] != "model" else []
    sums, stand_ins, last = pd.Series(np.nan, rates), pd.Series(0, sources), pd.Series()
    for part in run.parts([*rates, *ends, *states, *sources]) if units else ():
        sums = sums.add(part[rates].sum(min_count=1), fill_value=0.0)
        stand_ins, last = stand_ins + part[sources].isin(("held", "model")).sum(), part[ends].iloc[-1]
        times_s = part.index.as_unit("us").asi8 / 1e6
        for each, column in zip(starts.values(), part[states].to_numpy(str).T, strict=True):
            each.add(times_s, column)

    found: dict[str, dict[str, Any]] = {}
    for name in units:
        totals = {total: sums.get(f"{name}.{rate}") for total, rate in _RATES.items() if f"{name}.{rate}" in recorded}
        figures = found[name] = {total: number(value * scenario["step"] / 3600) for total, value in totals.items()}
        if f"{name}.source" in stand_ins:
            figures["stand_in_steps"] = int(stand_ins[f"{name}.source"])
        if name in starts:
            figures["starts"] = starts[name].count
            figures["cost"] = None if figures["cost"] is None else figures["cost"] + starts[name].cost
        figures |= {signal: number(last[f"{name}.{signal}"]) for signal in _AT_THE_END if f"{name}.{signal}" in last}
    return found
