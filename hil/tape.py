"""A recorded run in place of the devices and the clock."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from hil.bench import Bench, signal_names
from hil.clock import Clock, Tick
from hil.spec import RigSpec

Row = Mapping[str, Any]


class Tape:
    """`rows` are the recorded signals of each step, and `events` those that came from outside the loop."""

    def __init__(self, rows: Iterator[Row], events: Sequence[Mapping[str, Any]], speed: float | None) -> None:
        self._rows, self.step, self.speed = rows, -1, speed
        self._events = sorted(events, key=lambda event: event["arrived"])[::-1]
        self.row: Row = {}

    def wind_to(self, step: int) -> None:
        """After the last row it stays there."""
        for _ in range(step - self.step):
            self.row = next(self._rows, self.row)
        self.step = step

    def events_until(self, moment: float) -> Iterator[dict[str, Any]]:
        while self._events and self._events[-1]["arrived"] <= moment:
            yield dict(self._events.pop())


class TapeClock(Clock):
    """It keeps the replay's pace, and tells of the lateness that was recorded."""

    def __init__(self, tape: Tape, step_s: float, stop: threading.Event, on_nap: Callable[[], None]) -> None:
        super().__init__(tape.speed and step_s / tape.speed, stop, on_nap)
        self._tape = tape

    def wait_for(self, step: int) -> Tick:
        super().wait_for(step)
        self._tape.wind_to(step)
        return Tick((self._tape.row["clock.lateness_ms"] or 0.0) / 1e3, bool(self._tape.row["clock.overrun"]))


class TapeBench(Bench):
    def __init__(self, spec: RigSpec, tape: Tape) -> None:
        self._tape, self._names = tape, [name for ref in spec.recorded_points() for name in signal_names(ref)]
        self._counters = [f"{name}.{key}" for name, device in spec.devices.items() for key in device.counter_names]

    def readings(self, time_s: float) -> dict[str, Any]:
        return {name: self._tape.row[name] for name in self._names}

    def counters(self) -> Mapping[str, float | None]:
        return {name: self._tape.row.get(name) for name in self._counters}

    def write(
        self, time_s: float, units: Mapping[str, float], outputs: Mapping[str, Mapping[str, float | None]]
    ) -> None:
        pass
