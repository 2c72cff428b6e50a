"""Broken limits, merged over consecutive steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from grid_models.engines import Array
from grid_models.gauges import Gauge


@dataclass(slots=True)
class Episode:
    element: int
    first: int
    last: int  #: inclusive
    worst_step: int
    worst: float
    excess: float


def stretches(flags: Any) -> Iterator[tuple[int, int]]:
    """Each run of true values, as its first position and the one after its last."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


class EpisodeTracker:
    """Takes one gauge's values chunk by chunk, counts every episode, and keeps the `most` worst."""

    def __init__(self, gauge: Gauge, most: int) -> None:
        self.gauge = gauge
        self.count = 0
        self._most = most
        self._episodes: list[Episode] = []
        self._latest: dict[int, Episode] = {}

    def add(self, first_step: int, values: Array) -> Any:
        """Returns each step's largest excess, which is 0 where the limit is kept."""
        excess = self.gauge.excess(values)
        over = excess > 0
        for element in np.flatnonzero(over.any(axis=0)).tolist():
            for start, end in stretches(over[:, element]):
                peak = start + int(excess[start:end, element].argmax())
                worst = first_step + peak, float(values[peak, element]), float(excess[peak, element])
                latest = self._latest.get(element)
                if latest and latest.last == first_step + start - 1:
                    latest.last = first_step + end - 1
                    if worst[2] > latest.excess:
                        latest.worst_step, latest.worst, latest.excess = worst
                else:
                    self._episodes += [latest] if latest else []
                    self._latest[element] = Episode(element, first_step + start, first_step + end - 1, *worst)
                    self.count += 1
        if len(self._episodes) > 2 * self._most:
            self._episodes = self._worst_of(self._episodes)
        return np.fmax.reduce(excess, axis=1, initial=0.0)

    def episodes(self) -> list[Episode]:
        return self._worst_of([*self._episodes, *self._latest.values()])

    def _worst_of(self, episodes: list[Episode]) -> list[Episode]:
        return sorted(episodes, key=lambda episode: (-episode.excess, episode.first))[: self._most]
