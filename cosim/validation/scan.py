"""One pass over a schedule's power flows, keeping the episodes and the envelope but not the flows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim.validation.study import Steps, Study
from grid_models.engines import Array, Flow
from grid_models.episodes import EpisodeTracker

#: The most violations that are listed. More are counted.
MAX_VIOLATIONS = 10_000


class Scan:
    def __init__(self, study: Study, observers: Sequence[Callable[[Steps, Flow], None]] = ()) -> None:
        steps = len(study.times_s)
        self.trackers = [EpisodeTracker(gauge, MAX_VIOLATIONS) for gauge in study.gauges]
        self.excess = np.zeros((steps, len(study.gauges)))  #: of the worst element; 0 where the limit is kept
        self.losses_kwh = 0.0
        #: For each gauge, the value nearest its limit's side: over the elements by step, and over the steps by element.
        self.by_step = [np.full(steps, np.nan) for _ in study.gauges]
        self.by_element = [np.full(len(gauge.elements), np.nan) for gauge in study.gauges]
        for chunk, flow in study.solve(np.arange(steps)):
            self.losses_kwh += float(np.nansum(flow.losses_kw * study.lengths_s[chunk])) / 3600
            for number, tracker in enumerate(self.trackers):
                values, pick = tracker.gauge.read(flow), np.fmax if tracker.gauge.sign > 0 else np.fmin
                self.excess[chunk, number] = tracker.add(int(chunk[0]), values)
                self.by_step[number][chunk] = pick.reduce(values, axis=1, initial=np.nan)
                self.by_element[number] = pick(self.by_element[number], pick.reduce(values, axis=0))
            for observer in observers:
                observer(chunk, flow)

    @property
    def failed(self) -> Any:
        return self.excess.any(axis=1)

    def envelope(self, kind: str, sign: int = 1) -> tuple[Array, Array] | None:
        """By step and by element; None if the grid has no such gauge."""
        for number, tracker in enumerate(self.trackers):
            if (tracker.gauge.kind, tracker.gauge.sign) == (kind, sign):
                return self.by_step[number], self.by_element[number]
        return None

    def extreme(self, kind: str, sign: int = 1) -> float | None:
        found = self.envelope(kind, sign)
        if found is None or np.isnan(found[0]).all():
            return None
        return float(sign * np.nanmax(sign * found[0]))
