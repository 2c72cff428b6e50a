"""What every power-flow engine takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from grid_models.arrays import Array
from grid_models.errors import GridError
from grid_models.grid import Grid, Injection

#: Tables that hold no electrical element.
_DESCRIPTIVE = frozenset({"measurement", "pwl_cost", "poly_cost", "group", "characteristic"})


class UnsupportedError(GridError):
    """This engine cannot model the grid. The message names what stands in the way."""


@dataclass
class Flow:
    """Results of several steps. A diverged step and a bus without supply hold NaN."""

    converged: NDArray[np.bool_]
    vm_pu: Array  #: step, bus, phase (one phase if balanced)
    va_degree: Array
    loading_percent: Array  #: step, branch
    losses_kw: Array
    import_kw: Array  #: taken from the external grid
    import_kvar: Array

    @classmethod
    def empty(cls, grid: Grid, steps: int) -> "Flow":
        voltages = (steps, len(grid.bus_names), 3 if grid.unbalanced else 1)
        shapes = (voltages, voltages, (steps, len(grid.branches)), steps, steps, steps)
        return cls(np.zeros(steps, bool), *(np.full(shape, np.nan) for shape in shapes))

    def over_phases(self, pick: np.ufunc) -> Array:
        """The lowest or highest phase voltage by step and bus. numpy is slow to reduce so short an axis."""
        return reduce(pick, np.moveaxis(self.vm_pu, 2, 0))

    @cached_property
    def unbalance_percent(self) -> Array:
        """Negative over positive sequence voltage by step and bus; 0 on a balanced grid."""
        if self.vm_pu.shape[2] == 1:
            return self.vm_pu[..., 0] * 0
        phasors = self.vm_pu * np.exp(1j * np.radians(self.va_degree))
        turn = np.exp(2j * np.pi / 3 * np.arange(3))
        with np.errstate(invalid="ignore"):
            return 100 * np.abs(np.einsum("sbp,p->sb", phasors, turn.conj()) / np.einsum("sbp,p->sb", phasors, turn))


class Engine(ABC):
    """Solves a grid for given powers. No step depends on the one before it."""

    name: str

    def __init__(self, grid: Grid, injections: Sequence[Injection]) -> None:
        self.grid = grid
        self.injections = tuple(injections)
        self.base_p_mw = np.array([each.p_mw for each in injections])
        self.base_q_mvar = np.array([each.q_mvar for each in injections])

    @abstractmethod
    def solve(self, p_mw: Array, q_mvar: Array) -> Flow:
        """Both arrays are steps by injections, each injection in its own sign."""


def tables_in_use(net: Any) -> set[str]:
    """The element tables with at least one row in service."""
    return {
        name
        for name, table in net.items()
        if isinstance(table, pd.DataFrame)
        and not name.startswith(("res_", "_"))
        and name not in _DESCRIPTIVE
        and (table["in_service"].any() if "in_service" in table else name == "switch" and len(table))
    }


def require_only(engine: str, net: Any, tables: set[str]) -> None:
    """Refuse a grid with elements outside `tables`, or with loads that depend on voltage."""
    obstacles = sorted(tables_in_use(net) - tables)
    loads = net.load[net.load.in_service.astype(bool)]
    if loads.filter(regex="^const_[zi]").to_numpy(float).any():
        obstacles.append("voltage-dependent loads")
    if obstacles:
        raise UnsupportedError(f"{engine} does not model: {', '.join(obstacles)}")
