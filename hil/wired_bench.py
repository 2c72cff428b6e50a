"""The devices of `emulated` and `live` mode, behind the I/O process."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.bench import Bench, OnEvent
from hil.clock import now
from hil.emulator import Emulator
from hil.errors import RigError
from hil.io.image import ProcessImage
from hil.spec import RigSpec
from hil.trips import Trip


class WiredBench(Bench):
    def __init__(self, spec: RigSpec, emulated: bool, armed: bool, speed: float | None, on_event: OnEvent) -> None:
        self._spec, self._emulated, self._armed, self._speed, self._on_event = spec, emulated, armed, speed, on_event
        self._helpers = ExitStack()
        self._emulator: Emulator | None = None
        self._started = False
        self._time_s = 0.0

    def open(self) -> list[str]:
        if self._emulated and self._spec.devices:
            self._emulator = self._helpers.enter_context(closing(Emulator()))
        self._image = self._helpers.enter_context(closing(ProcessImage(self._on_event)))
        if self._emulator:
            self._spec = self._emulator.serve(self._spec, self._speed)
        return self._connect(self._image, self._spec)

    def start(self, start_s: float, emergency_file: Path | None) -> None:
        self._started, self._emergency_file = True, emergency_file
        if self._emulator:
            self._emulator.start(start_s)
        self._image.start(start_s, emergency_file)

    def watch(self) -> None:
        self._image.check_alive()
        if self._emulator and self._speed is not None:
            self._emulator.check_alive()

    def readings(self, time_s: float) -> dict[str, Any]:
        self._time_s = time_s
        if self._emulator and self._speed is None:
            self._emulator.advance_to(time_s)
        return self._image.readings()

    def counters(self) -> Mapping[str, float | None]:
        return self._image.counters

    def write(
        self, time_s: float, units: Mapping[str, float], outputs: Mapping[str, Mapping[str, float | None]]
    ) -> None:
        self._image.write(time_s, units if self._armed else {}, outputs)

    def trip(self, trip: Trip) -> None:
        self._image.trip(trip)

    def close(self, hurry: Callable[[], bool]) -> dict[str, str]:
        with self._helpers:
            started, self._started = self._started, False
            try:
                return self._image.make_safe(hurry, self._let_emulator_follow) if started else {}
            except RigError:
                self._image.kill()
                return self._make_safe_anew(hurry) if self._armed else {}

    def _let_emulator_follow(self) -> None:
        """In lockstep its time stands still unless the loop moves it."""
        if self._emulator and self._speed is None:
            self._time_s += max(self._spec.step_s, 1.0)
            self._emulator.advance_to(self._time_s)

    def _make_safe_anew(self, hurry: Callable[[], bool]) -> dict[str, str]:
        """The I/O process is gone, so another has to write the safe state. No server's port may stand in its way."""
        try:
            with closing(ProcessImage(self._on_event)) as image:
                self._connect(image, replace(self._spec, servers={}))
                image.start(now(), self._emergency_file)
                return image.make_safe(hurry, self._let_emulator_follow)
        except RigError as error:
            return {name: str(error) for name, unit in self._spec.units.items() if "p_set_kw" in unit.points}

    def _connect(self, image: ProcessImage, spec: RigSpec) -> list[str]:
        return image.connect(spec, self._armed, self._speed, (self._speed or 1.0) if self._emulated else 1.0)
