"""Products: powers that a coalition is to deliver for a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from grid_models.profile import TIME_TOLERANCE_S, Profile


@dataclass(frozen=True)
class Product:
    name: str
    target_kw: Profile
    from_s: float
    to_s: float
    surplus: float | None = None

    @property
    def signals(self) -> tuple[str, str]:
        return f"scheduler.{self.name}_target_kw", f"scheduler.{self.name}_delivered_kw"

    def measure(self, time_s: float, members: Sequence[str], signals: Mapping[str, Any]) -> dict[str, float | None]:
        """`time_s` is that of the setpoints which the readings answer."""
        if not self.from_s <= time_s + TIME_TOLERANCE_S < self.to_s:
            return dict.fromkeys(self.signals)
        powers_kw = [signals[f"{name}.p_kw"] for name in members]
        return dict(
            zip(self.signals, (self.target_kw.at(time_s), None if None in powers_kw else sum(powers_kw)), strict=True)
        )
