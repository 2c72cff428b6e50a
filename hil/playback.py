"""A recording from elsewhere in place of a device. It goes by the run's own time, and so works at any speed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from grid_models.arrays import Array
from grid_models.profile import TIME_TOLERANCE_S, Profile

#: Of a repeated recording, for `plan` and `validate`.
_MOST_ROWS = 2_000_000


class Channel(NamedTuple):
    values: Array  #: NaN in its gaps
    over_step: Literal["last", "mean", "rms"]


@dataclass(frozen=True, eq=False)
class Recording:
    times_s: Array
    channels: Mapping[str, Channel]  #: by point
    stale_after_s: float
    repeats_after_s: float = math.inf

    def read(self, time_s: float, step_s: float) -> tuple[dict[str, float | None], float]:
        """Each point's value, and the age of the newest row."""
        time_s = (time_s + TIME_TOLERANCE_S - self.times_s[0]) % self.repeats_after_s + self.times_s[0]
        first, stop = np.searchsorted(self.times_s, [time_s - step_s, time_s], side="right").tolist()
        found: dict[str, float | None] = {}
        for name, (values, over_step) in self.channels.items():
            rows = values[stop - 1 if over_step == "last" else min(first, stop - 1) : stop]
            value = float(np.sqrt(np.mean(rows**2)) if over_step == "rms" else rows.mean())
            found[name] = None if math.isnan(value) else value
        return found, max(float(time_s - TIME_TOLERANCE_S - self.times_s[stop - 1]), 0.0)

    def profile(self, point: str, until_s: float) -> Profile:
        """A gap holds the value before it."""
        values = self.channels[point].values
        times_s, values = self.times_s[~np.isnan(values)], values[~np.isnan(values)]
        rounds = min(int((until_s - self.times_s[0]) // self.repeats_after_s), _MOST_ROWS // len(values))
        shifts_s = [0.0, *(self.repeats_after_s * (1 + each) for each in range(rounds))]
        return Profile(tuple(np.add.outer(shifts_s, times_s).ravel().tolist()), tuple(values.tolist()) * len(shifts_s))
