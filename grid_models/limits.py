"""The limits that a grid must keep, for each bus and branch."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grid_models.grid import Grid

#: EN 50160's limit on the negative-sequence voltage.
UNBALANCE_MAX_PERCENT = 2.0


@dataclass
class Limits:
    """Arrays in the order of `Grid.bus_names` and `Grid.branches`."""

    vm_min_pu: NDArray[np.float64]
    vm_max_pu: NDArray[np.float64]
    unbalance_max_percent: NDArray[np.float64]
    loading_max_percent: NDArray[np.float64]

    @classmethod
    def default(cls, grid: Grid) -> "Limits":
        buses = np.ones(len(grid.bus_names))
        low, high = grid.vm_band_pu
        return cls(
            buses * low, buses * high, buses * UNBALANCE_MAX_PERCENT, np.full(len(grid.branches), 100.0)
        )
