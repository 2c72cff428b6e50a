"""Limits on signals that end a run in the safe state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from grid_models.profile import TIME_TOLERANCE_S


@dataclass(frozen=True)
class Limit:
    signal: str
    low: float = -math.inf
    high: float = math.inf
    for_s: float = 0.0
    emergency: bool = False
    must_be_known: bool = False  #: whether the lack of a good reading trips too


class Trip(NamedTuple):
    reason: str
    emergency: bool = False  #: write the safe state at once, without a ramp


class LimitWatch:
    def __init__(self, limits: Sequence[Limit]) -> None:
        self._limits = limits
        self._broken_since_s: dict[Limit, float] = {}

    def check(self, time_s: float, signals: Mapping[str, Any]) -> Trip | None:
        """Looks only at the limits whose signal is in `signals`. An unknown value does not reset a limit's time."""
        for limit in self._limits:
            value = signals.get(limit.signal)
            if value is None:
                if limit.must_be_known and limit.signal in signals:
                    return Trip(f"the emergency stop {limit.signal} cannot be read", limit.emergency)
            elif limit.low <= value <= limit.high:
                self._broken_since_s.pop(limit, None)
            elif time_s - self._broken_since_s.setdefault(limit, time_s) + TIME_TOLERANCE_S >= limit.for_s:
                if limit.emergency:
                    return Trip(f"emergency stop from {limit.signal}", True)
                side = f"above {limit.high:g}" if value > limit.high else f"below {limit.low:g}"
                return Trip(f"{limit.signal} is {value:.6g}, {side}")
        return None
