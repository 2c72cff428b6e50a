"""The latest readings of one device or server, in the loop's process."""

from collections.abc import Mapping
from typing import Any

from adapters.settings import Device
from hil.bench import Reading, as_signals, signal_names
from hil.io.packing import unpack_values


class Held:
    """A poll in which every point read well is kept as a whole, and costs a step next to nothing for each."""

    def __init__(self, name: str, stale_after_s: Mapping[str, float], device: Device | None) -> None:
        self._name, self._stale_after_s = name, stale_after_s
        self._readable = [key for key, point in device.points.items() if point.readable] if device else []
        self._others = [key for key in stale_after_s if key not in self._readable]
        self._fresh_for_s = device.stale_after if device else 0.0
        names = [signal_names((name, key)) for key in self._readable]
        self._value_names, self._age_names = [each[0] for each in names], [each[2] for each in names]
        self._all_good = {signal: "good" for key in stale_after_s for signal in signal_names((name, key))}
        self._singles: dict[str, tuple[float | None, float]] = {}
        self._whole: tuple[str, float] | None = None

    def take(self, values: Mapping[str, float | None], packed: str | None, time_s: float) -> None:
        if packed is None:
            self._break_up()
        self._singles |= {key: (value, time_s) for key, value in values.items()}
        self._whole = None if packed is None else (packed, time_s)

    def add_signals(self, signals: dict[str, Any], time_s: float) -> None:
        if self._whole and time_s - self._whole[1] <= self._fresh_for_s:
            signals.update(self._all_good)  # which also gives the columns their order
            signals.update(zip(self._value_names, unpack_values(self._whole[0]), strict=True))
            signals.update(dict.fromkeys(self._age_names, 1e3 * (time_s - self._whole[1])))
        else:
            self._break_up()
        keys = self._others if self._whole else self._stale_after_s
        signals |= as_signals(((self._name, key), self._reading(key, time_s)) for key in keys)

    def _break_up(self) -> None:
        if whole := self._whole:
            pairs = zip(self._readable, unpack_values(whole[0]), strict=True)
            self._singles |= {key: (value, whole[1]) for key, value in pairs}
        self._whole = None

    def _reading(self, key: str, time_s: float) -> Reading:
        value, read_s = self._singles.get(key, (None, None))
        return Reading.aged(value, None if read_s is None else time_s - read_s, self._stale_after_s[key])
