"""Pacing against absolute deadlines."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from hil.errors import Stopped

#: Monotonic, and the same in every process. `time.monotonic` has 16 ms steps on Windows before Python 3.13.
now = time.perf_counter

#: How soon a sleeping clock notices a request to stop.
_NAP_S = 0.05


class Tick(NamedTuple):
    lateness_s: float
    overrun: bool  #: the step before was still busy at this deadline, or this one began a whole period late


class Clock:
    """Step k is due at `start + k * period`, so lateness never adds up and no step starts early.

    After an overrun no step is skipped: late steps run back to back until the clock has caught up.
    A `period_s` of None means as fast as possible.
    """

    def __init__(
        self, period_s: float | None, stop: threading.Event, on_nap: Callable[[], None] = lambda: None
    ) -> None:
        self.period_s = period_s
        self.start_s = now()
        self._stop, self._on_nap = stop, on_nap

    def start(self, delay_s: float = 0.0) -> float:
        self.start_s = now() + (delay_s if self.period_s else 0.0)
        return self.start_s

    def wait_for(self, step: int) -> Tick:
        self._look_up()
        if self.period_s is None:
            return Tick(0.0, False)
        deadline_s = self.start_s + step * self.period_s
        was_busy = now() > deadline_s
        while (remaining_s := deadline_s - now()) > 0:
            time.sleep(min(remaining_s, _NAP_S))
            if remaining_s > _NAP_S:
                self._look_up()
        return Tick(abs(remaining_s), (was_busy and step > 0) or -remaining_s >= self.period_s)

    def _look_up(self) -> None:
        self._on_nap()
        if self._stop.is_set():
            raise Stopped
