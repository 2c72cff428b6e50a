"""Assertions on a run's signals over time; see docs/testing.md."""

from typing import Self

import numpy as np
import pandas as pd

from adapters.settings import parse_duration
from cosim.errors import suggest
from cosim.recording.run import Run

__all__ = ["Signal", "expect"]

__tracebackhide__ = True  # pytest then shows the line of the user's test


def expect(run: Run, signal: str) -> "Signal":
    if signal not in run.columns:
        raise AssertionError(f"the run has no signal '{signal}'; {suggest(signal, run.columns)}")
    values = run.read([signal])[signal]
    values.index = (values.index - pd.Timestamp(run.info["scenario"]["start"])).total_seconds()
    return Signal(f"{signal} ({run.info['mode']})", values)


class Signal:
    """Times count from the start of the run. An assertion never holds on a missing value, or on no steps at all."""

    def __init__(self, label: str, values: pd.Series) -> None:
        self._label, self.values = label, values
        if values.empty:
            raise AssertionError(f"{label} has no steps to look at")

    def between(self, start: str | float, end: str | float | None = None) -> "Signal":
        """The steps from `start` up to but not including `end`."""
        times_s, end_s = self.values.index, np.inf if end is None else parse_duration(end)
        kept = (times_s >= parse_duration(start) - 1e-9) & (times_s < end_s - 1e-9)
        return Signal(f"{self._label} from {start} to {'the end' if end is None else end}", self.values[kept])

    def stays_between(self, low: float, high: float) -> Self:
        return self._always(self.values.between(low, high), f"between {low:g} and {high:g}")

    def stays_at(self, value: float | str, tolerance: float = 0.0) -> Self:
        return self._always(self._is_at(value, tolerance), _target(value, tolerance))

    def reaches(self, value: float | str, tolerance: float = 0.0, within: str | float | None = None) -> Self:
        """At some step, no later than `within` after the first."""
        seen = self._until(within, self._is_at(value, tolerance))
        if not seen.any():
            last = self.values[seen.index[-1]]
            limit = "" if within is None else f" within {within}"
            raise AssertionError(
                f"{self._label} does not reach {_target(value, tolerance)}{limit}; by then it is {last}"
            )
        return self

    def settles_at(self, value: float | str, tolerance: float = 0.0, *, within: str | float) -> Self:
        """From `within` after the first step until the last."""
        self.between(self.values.index[0] + parse_duration(within)).stays_at(value, tolerance)
        return self

    def changes_at_most(self, per_s: float) -> Self:
        rates = self.values.diff().abs() / self.values.index.to_series().diff()
        rates.iloc[0] = 0 * self.values.iloc[0]
        return self._always(rates <= per_s * (1 + 1e-9), f"changing by at most {per_s:g} per s")

    def _is_at(self, value: float | str, tolerance: float) -> pd.Series:
        return self.values == value if isinstance(value, str) else (self.values - value).abs() <= tolerance + 1e-12

    def _until(self, within: str | float | None, flags: pd.Series) -> pd.Series:
        return flags if within is None else flags[flags.index <= flags.index[0] + parse_duration(within) + 1e-9]

    def _always(self, holds: pd.Series, wanted: str) -> Self:
        if not holds.all():
            first_s = holds.idxmin()
            found = "missing" if pd.isna(self.values[first_s]) else self.values[first_s]
            raise AssertionError(
                f"{self._label} is {found} at {first_s:g} s, not {wanted} ({(~holds).sum()} of {len(holds)} steps)"
            )
        return self


def _target(value: float | str, tolerance: float) -> str:
    return f"{value} ± {tolerance:g}" if tolerance else str(value)
