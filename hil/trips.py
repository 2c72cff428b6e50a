"""Limits on signals that end a run in the safe state."""

import contextlib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from grid_models.profile import TIME_TOLERANCE_S


@dataclass(frozen=True)
class Limit:
    signal: str
    low: float = -math.inf
    high: float = math.inf
    for_s: float = 0.0
    emergency: bool = False
    unknown_for_s: float = math.inf  #: how long it may go without a good value


class Trip(NamedTuple):
    reason: str
    emergency: bool = False  #: write the safe state at once, without a ramp


class LimitWatch:
    def __init__(self, limits: Sequence[Limit]) -> None:
        self._limits = sorted(limits, key=lambda limit: not limit.emergency)  # no broken limit may hide a stop
        self._broken_since_s: dict[Limit, float] = {}
        self._unknown_since_s: dict[Limit, float] = {}

    def check(self, time_s: float, signals: Mapping[str, Any]) -> Trip | None:
        """Looks only at the limits whose signal is in `signals`. An unknown value does not reset a limit's time."""
        for limit in self._limits:
            if limit.signal not in signals:
                continue
            value = signals[limit.signal]
            if lasted_s(self._unknown_since_s, limit, time_s, value is None) >= limit.unknown_for_s:
                return Trip(f"{limit.signal} has no good value to watch", limit.emergency)
            if value is None:
                continue
            if lasted_s(self._broken_since_s, limit, time_s, not limit.low <= value <= limit.high) >= limit.for_s:
                if limit.emergency:
                    return Trip(f"emergency stop from {limit.signal}", True)
                side = f"above {limit.high:g}" if value > limit.high else f"below {limit.low:g}"
                return Trip(f"{limit.signal} is {value:.6g}, {side}")
        return None

    def obstacle(self, signals: Mapping[str, Any]) -> Trip | None:
        """What would trip if it lasted, and so forbids arming."""
        at_once = [
            replace(limit, for_s=0.0, unknown_for_s=0.0 if math.isfinite(limit.unknown_for_s) else math.inf)
            for limit in self._limits
        ]
        return LimitWatch(at_once).check(0.0, signals)


def take_stop_request(file: Path | None) -> bool:
    """Whether an emergency stop has been asked for with this file. Removing it tells the asker that it is heard."""
    if file is None or not os.path.exists(file):  # noqa: PTH110 - Path.exists can raise
        return False
    with contextlib.suppress(OSError):
        file.unlink()
    return True


def lasted_s(since_s: dict[Any, float], key: object, time_s: float, holds: bool) -> float:
    """For how long a condition has held, with its beginning kept in `since_s`. Below any time if it does not hold."""
    if not holds:
        since_s.pop(key, None)
        return -math.inf
    return time_s - since_s.setdefault(key, time_s) + TIME_TOLERANCE_S
