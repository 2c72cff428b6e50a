"""A quantity over the seconds of a run."""

from bisect import bisect_right
from collections.abc import Sequence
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


def add_up(parts: Sequence[Profile]) -> Profile:
    """Among linear parts, a held part's jump is two rows at the same time."""
    if len(parts) < 2:
        return parts[0] if parts else Profile.constant(0.0)
    times_s = sorted({time_s for part in parts for time_s in part.times_s})
    after = [sum(part.at(time_s) for part in parts) for time_s in times_s]
    if not any(part.linear for part in parts):
        return Profile(tuple(times_s), tuple(after))
    rows = []
    for time_s, value in zip(times_s, after, strict=True):
        before = sum(part.at(time_s if part.linear else time_s - 2 * TIME_TOLERANCE_S) for part in parts)
        rows += [(time_s, before)] * (before != value) + [(time_s, value)]
    return Profile(tuple(time_s for time_s, _ in rows), tuple(value for _, value in rows), linear=True)
