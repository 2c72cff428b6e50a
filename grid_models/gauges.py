"""Power-flow results held against the limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grid_models.engines import Array, Flow
from grid_models.grid import FEED_IN_SIGN, Grid
from grid_models.limits import Limits

#: A value this close to its limit keeps it: a generator may hold its bus exactly at the band's edge.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Gauge:
    """One limit on many elements."""

    kind: str
    unit: str
    elements: list[str]
    limits: Array
    sign: int  #: 1 for an upper limit, -1 for a lower one
    read: Callable[[Flow], Array]  #: steps by elements

    def by_phase(self, flow: Flow) -> tuple[Array, Array]:
        """Values and limits, for a voltage of each phase, since relieving one can raise another."""
        if self.kind != "voltage":
            return self.read(flow), self.limits
        return flow.vm_pu.reshape(len(flow.vm_pu), -1), np.repeat(self.limits, flow.vm_pu.shape[2])

    def excess(self, values: Array) -> Array:
        """Positive where the limit is broken, and NaN where there is no value."""
        return self.sign * (values - self.limits) - TOLERANCE


def gauges_for(grid: Grid, limits: Limits, used_buses: set[int]) -> list[Gauge]:
    """`used_buses` are those with scheduled power. A dead bus with nothing on it breaks no limit."""
    buses = [f"bus.{name}" for name in grid.bus_names]
    net = grid.net
    occupied = used_buses.union(*(net[table].bus[net[table].in_service.astype(bool)] for table in FEED_IN_SIGN))
    needs_supply = net.bus.index.isin(used_buses) | (net.bus.index.isin(occupied) & net.bus.in_service.to_numpy(bool))

    def unsupplied(flow: Flow) -> Array:
        return (np.isnan(flow.vm_pu[..., 0]) & needs_supply & flow.converged[:, None]).astype(float)

    branches = [branch.label for branch in grid.branches]
    found = [
        Gauge("diverged", "", ["grid"], np.zeros(1), 1, lambda flow: (~flow.converged[:, None]).astype(float)),
        Gauge("unsupplied", "", buses, np.zeros(len(buses)), 1, unsupplied),
        Gauge("voltage", "pu", buses, limits.vm_min_pu, -1, lambda flow: flow.over_phases(np.minimum)),
        Gauge("voltage", "pu", buses, limits.vm_max_pu, 1, lambda flow: flow.over_phases(np.maximum)),
        Gauge("loading", "%", branches, limits.loading_max_percent, 1, lambda flow: flow.loading_percent),
    ]
    if grid.unbalanced:
        found.append(Gauge("unbalance", "%", buses, limits.unbalance_max_percent, 1, lambda f: f.unbalance_percent))
    return found


def describe(kind: str, element: str, value: float | None, limit: float | None) -> str:
    if kind == "diverged":
        return "the power flow does not converge"
    if value is None or limit is None or kind == "unsupplied":
        return f"{element} is cut off from every source"
    side = "above" if value > limit else "below"
    if kind == "voltage":
        return f"voltage at {element} is {value:.4f} pu, {side} {limit:g} pu"
    return f"{kind} of {element} is {value:.{1 if kind == 'loading' else 2}f} %, {side} {limit:g} %"
