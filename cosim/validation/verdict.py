"""What a validation found."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

import pandas as pd


@dataclass
class Violation:
    """One element beyond one limit, without a break, from `start` until `end`."""

    kind: str  #: voltage, loading, unbalance, unit, diverged or unsupplied
    element: str
    start: datetime
    end: datetime
    worst: float | None  #: None where there is nothing to measure: diverged and unsupplied
    limit: float | None
    message: str
    worst_at: datetime
    rule: str | None = None  #: of a unit: band, ramp, min_up, min_down or store
    placeholder_rating: bool = False
    #: The scheduled injections that push most towards the limit, each with `name`, `p_kw` and `effect`.
    causes: list[dict[str, Any]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {key: value.isoformat() if isinstance(value, datetime) else value for key, value in vars(self).items()}


@dataclass
class Repair:
    ok: bool  #: whether there is a schedule that passes
    message: str
    schedule: pd.DataFrame | None = None
    changed_rows: int = 0
    #: For each changed column its `name`, `rows`, `energy_kwh` and `largest_kw` (kvarh and kvar for reactive power).
    changes: list[dict[str, Any]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "schedule"}


@dataclass(frozen=True)
class Extremes:
    """None if no step converged."""

    vm_min_pu: float | None
    vm_max_pu: float | None
    loading_max_percent: float | None
    unbalance_max_percent: float | None


@dataclass
class Validation:
    grid: str
    engine: str
    steps: int  #: rows of the schedule
    power_flows: int  #: more than `steps` where household profiles change within a row
    failed_steps: int
    losses_kwh: float  #: over the steps that converged
    extremes: Extremes
    violations: list[Violation]  #: worst first
    violations_omitted: int
    notes: list[str]
    repair: Repair | None = None

    @property
    def ok(self) -> bool:
        return not self.violations

    def to_dict(self) -> dict[str, Any]:
        """What `cosim validate --json` prints."""
        nested = {
            "extremes": asdict(self.extremes),
            "violations": [violation.to_dict() for violation in self.violations],
            "repair": self.repair and self.repair.to_dict(),
        }
        return {"ok": self.ok, **vars(self), **nested}

    def __repr__(self) -> str:
        return f"Validation(ok={self.ok}, steps={self.steps}, violations={len(self.violations)})"
