"""A quantity over the seconds of a run."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

#: Step times are products of floats; a row that starts this much later still counts as begun.
TIME_TOLERANCE_S = 1e-6


@dataclass(frozen=True)
class Profile:
    """Before its first time and after its last, a profile keeps the nearest value."""

    times_s: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool = False

    @classmethod
    def constant(cls, value: float) -> "Profile":
        return cls((0.0,), (value,))

    def times(self, factor: float) -> "Profile":
        return self if factor == 1 else Profile(self.times_s, tuple(factor * v for v in self.values), self.linear)

    def at(self, time_s: float) -> float:
        row = max(bisect_right(self.times_s, time_s + TIME_TOLERANCE_S) - 1, 0)
        if not self.linear or row == len(self.times_s) - 1:
            return self.values[row]
        share = max(time_s - self.times_s[row], 0.0) / (self.times_s[row + 1] - self.times_s[row])
        return self.values[row] + share * (self.values[row + 1] - self.values[row])

    def mean(self, start_s: float, end_s: float) -> float:
        inner = self.times_s[bisect_right(self.times_s, start_s) : bisect_right(self.times_s, end_s)]
        pieces = pairwise((start_s, *inner, end_s))
        return sum((to_s - from_s) * self.at((from_s + to_s) / 2) for from_s, to_s in pieces) / (end_s - start_s)
