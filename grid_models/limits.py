"""The limits that a grid must keep, for each bus and branch."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grid_models.grid import BRANCH_TABLES, Grid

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
        """A bundled grid has its own band. A grid file's limits count where it states them."""

        def stated(table: str, column: str, default: float, below: float) -> NDArray[np.float64]:
            frame = grid.net[table]
            if grid.bundled or column not in frame:
                return np.full(len(frame), default)
            values = frame[column].to_numpy(float)
            return np.where((values > 0) & (values < below), values, default)  # pandapower fills with 0 and 2

        low, high = grid.vm_band_pu
        vm_min_pu, vm_max_pu = stated("bus", "min_vm_pu", low, 2.0), stated("bus", "max_vm_pu", high, 2.0)
        pinned = vm_min_pu >= vm_max_pu  # an OPF's way to fix a slack's voltage, and no limit
        return cls(
            np.where(pinned, low, vm_min_pu),
            np.where(pinned, high, vm_max_pu),
            np.full(len(grid.bus_names), UNBALANCE_MAX_PERCENT),
            np.concatenate([stated(table, "max_loading_percent", 100.0, np.inf) for table in BRANCH_TABLES]),
        )
