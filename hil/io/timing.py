"""When the I/O process polls, and which time its guard goes by."""

import math
from dataclasses import dataclass

from hil.clock import now

_LONGEST_POLL_S, _LEAD_S = 1.0, 0.01


@dataclass
class Timing:
    step_s: float
    #: Steps per wall time relative to the scenario; None when the loop drives each read and write.
    speed: float | None
    #: How fast the machines' own time runs: the speed for emulators, and always 1 for real ones.
    machine_speed: float
    start_s: float = 0.0  #: the wall time at which step 0 is due
    lockstep_time_s: float = 0.0

    def machine_time_s(self) -> float:
        return self.lockstep_time_s if self.speed is None else now() * self.machine_speed

    def poll_period_s(self, stale_after_s: float) -> float:
        """A whole fraction of the step, short enough that a reading is renewed twice before it is stale."""
        wall_step_s = self.step_s / (self.speed or 1.0)
        return wall_step_s / math.ceil(wall_step_s / min(stale_after_s / 3, _LONGEST_POLL_S) - 1e-9)

    def guard_times(self, stale_after_s: float) -> tuple[float, float]:
        """Machine time, and the most of it whose ramp one write may use; a long pause earns no jump."""
        longest_s = self.step_s if self.speed is None else self.poll_period_s(stale_after_s) * self.machine_speed
        return self.machine_time_s(), longest_s

    def next_poll_s(self, stale_after_s: float, round_trip_s: float, last_poll_s: float) -> float:
        """Just early enough for the answer to be there when a step begins."""
        period_s = self.poll_period_s(stale_after_s)
        lead_s = _LEAD_S * (1 + math.ceil(3 * round_trip_s / _LEAD_S))  # coarse, so that the polls of devices coincide
        phase_s = self.start_s - min(period_s / 2, lead_s)
        return phase_s + math.ceil((last_poll_s + period_s / 2 - phase_s) / period_s) * period_s
