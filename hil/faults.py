"""Faults that a scenario injects into models and emulators."""

import math
import random
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from grid_models.profile import TIME_TOLERANCE_S

Kind = Literal["breakdown", "under-delivery", "frozen", "noise", "delay", "dropped-link", "restart"]
UNIT_KINDS = ("breakdown", "under-delivery")
VALUE_KINDS = ("frozen", "noise")
LINK_KINDS = ("delay", "dropped-link", "restart")


@dataclass(frozen=True)
class Fault:
    kind: Kind
    target: str  #: a unit, a device, or a signal like `genset.f_hz`
    at_s: float = 0.0
    until_s: float = math.inf
    amount: float = 0.0  #: the share delivered, the noise's standard deviation, or the delay in seconds
    share_at_zero: float | None = None  #: where the share depends on the power; `amount` is then that at the maximum

    @property
    def shares(self) -> tuple[float, float]:
        return self.amount if self.share_at_zero is None else self.share_at_zero, self.amount

    def is_active(self, time_s: float) -> bool:
        return self.at_s <= time_s + TIME_TOLERANCE_S < self.until_s


def active(faults: Iterable[Fault], kinds: Collection[str], targets: Collection[str], time_s: float) -> list[Fault]:
    return [fault for fault in faults if fault.kind in kinds and fault.target in targets and fault.is_active(time_s)]


class Distortion:
    """Frozen and noisy values. The same seed and time give the same noise, however often it is asked for."""

    def __init__(self, faults: Sequence[Fault], seed: int) -> None:
        self._faults, self._seed = [fault for fault in faults if fault.kind in VALUE_KINDS], seed
        self.targets = {fault.target for fault in self._faults}
        self._frozen: dict[Fault, float] = {}

    def apply(self, names: Collection[str], value: float, time_s: float) -> float:
        """`names` are all that this value goes by."""
        for fault in active(self._faults, VALUE_KINDS, names, time_s):
            if fault.kind == "frozen":
                value = self._frozen.setdefault(fault, value)
            else:
                value += random.Random(f"{self._seed}/{fault.target}/{time_s:.6f}").gauss(0.0, fault.amount)
        return value
