"""What the rig needs of its devices, whether they are models or at the end of a wire."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from adapters.link import Quality
from hil.plant import Plant
from hil.spec import PointRef
from hil.trips import Trip

OnEvent = Callable[[dict[str, Any]], None]


class Reading(NamedTuple):
    value: float | None  #: None unless the quality is good
    quality: Quality
    age_s: float | None

    @classmethod
    def aged(cls, value: float | None, age_s: float | None, stale_after_s: float) -> "Reading":
        if value is None or age_s is None:
            return cls(None, "bad", age_s)
        return cls(None, "stale", age_s) if age_s > stale_after_s else cls(value, "good", age_s)


@cache
def signal_names(ref: PointRef) -> tuple[str, str, str]:
    name = ".".join(ref)
    return name, f"{name}.quality", f"{name}.age_ms"


def as_signals(readings: Iterable[tuple[PointRef, Reading]]) -> dict[str, Any]:
    signals: dict[str, Any] = {}
    for ref, (value, quality, age_s) in readings:
        name, quality_name, age_name = signal_names(ref)
        signals[name], signals[quality_name], signals[age_name] = value, quality, age_s and 1e3 * age_s
    return signals


class Bench(ABC):
    """Any method may raise RigError."""

    def open(self) -> list[str]:
        """Returns what forbids arming."""
        return []

    def start(self, start_s: float, emergency_file: Path | None) -> None:  # noqa: B027
        """Step 0 is due at this wall time."""

    def watch(self) -> None:  # noqa: B027
        """Take in news, without waiting."""

    @abstractmethod
    def readings(self, time_s: float) -> dict[str, Any]:
        """The signals of every point."""

    def counters(self) -> Mapping[str, float | None]:
        return {}

    def model_of(self, unit: str) -> Plant | None:
        """The plant that can tell more of a unit than its points do, if there is one."""
        return None

    @abstractmethod
    def write(
        self, time_s: float, units: Mapping[str, float], outputs: Mapping[str, Mapping[str, float | None]]
    ) -> None: ...

    def trip(self, trip: Trip) -> None:  # noqa: B027
        """Head for the safe state now, without waiting for the next step."""

    def close(self, hurry: Callable[[], bool]) -> dict[str, str]:
        """Returns what is not known to be in its safe state, with the reason."""
        return {}
