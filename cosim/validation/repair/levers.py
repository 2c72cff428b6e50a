"""The columns of a schedule that a repair may change, and how far."""

from dataclasses import dataclass

import numpy as np

from cosim.schedule import Entry
from cosim.validation.study import Study
from grid_models.engines import Array
from grid_models.units.spec import UnitSpec


@dataclass(frozen=True)
class Lever:
    entry: Entry
    quantity: str  #: p_kw or q_kvar
    slot: int
    p_per_kw: float  #: how the injection's P and Q follow the column
    q_per_kw: float
    weight: float  #: kW in the grid for each kW in the column
    original: Array
    low: Array
    high: Array
    spec: UnitSpec | None  #: where the column is a unit's active power

    @property
    def name(self) -> str:
        return self.entry.column(self.quantity)[0]


def levers_of(study: Study) -> list[Lever]:
    """A unit moves within its limits. Anything else only shrinks towards 0, as its size is not known.

    The exception is a generator or storage with `min_p_mw` and `max_p_mw` in the grid. A meter stays as it is.
    """
    levers = []
    for entry, slot in zip(study.schedule.entries, study.inputs.entry_slots, strict=True):
        injection, spec = study.inputs.injections[slot], study.units[entry.unit].spec if entry.unit else None
        for quantity in ("p_kw", "q_kvar"):
            values = getattr(entry, quantity)
            if values is None or not injection.gain or (entry.unit and spec is None):
                continue
            active = quantity == "p_kw"
            low, high = np.minimum(values, 0.0), np.maximum(values, 0.0)
            if active and spec and spec.curtailed:
                low, high = (
                    np.zeros(len(values)),
                    np.clip(study.offered_kw.get(str(entry.unit), high), 0, spec.p_max_kw),
                )
            elif active and spec:
                low, high = (
                    np.full(len(values), min(spec.band_kw[0], 0.0)),
                    np.full(len(values), max(spec.band_kw[1], 0.0)),
                )
            elif active and injection.table in ("gen", "sgen", "storage"):
                element = study.grid.net[injection.table].loc[injection.index]
                least_kw, most_kw = (1e3 * float(element.get(key, np.nan)) for key in ("min_p_mw", "max_p_mw"))
                if np.isfinite([least_kw, most_kw]).all():
                    low, high = np.minimum(values, least_kw), np.maximum(values, most_kw)
            p_per_kw, q_per_kw = (1.0, study.inputs.q_per_p[slot] * (entry.q_kvar is None)) if active else (0.0, 1.0)
            own_spec = spec if active and not (spec and spec.curtailed) else None
            levers.append(
                Lever(entry, quantity, slot, p_per_kw, q_per_kw, abs(injection.gain), values, low, high, own_spec)
            )
    return levers
