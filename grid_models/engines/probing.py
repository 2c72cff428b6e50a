"""Finds a grid's reduced form by loading each terminal alone in power-grid-model."""

from typing import Any

import numpy as np
import scipy.sparse
from power_grid_model import CalculationMethod, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError

from grid_models.arrays import Array
from grid_models.engines.base import Flow
from grid_models.engines.reduced import Phasors, ReducedGrid, State

#: Terminals times buses, beyond which the dense matrices would be slower than the sparse grid.
_MOST_ENTRIES = 400_000
_PROBE_VA = 5e3
_SIDES = ["p_from", "q_from", "p_to", "q_to"]


class Reduction:
    def __init__(self, grid: ReducedGrid, base_va: Phasors, per_p: Any, per_q: Any) -> None:
        """The last two turn the injections' changes into those of the terminals."""
        self._grid, self._base_va, self._per_p, self._per_q = grid, base_va, per_p, per_q

    def solve(self, p_mw: Array, q_mvar: Array) -> Flow:
        """Steps that have not converged hold anything."""
        powers_va = self._base_va + p_mw @ self._per_p + 1j * (q_mvar @ self._per_q)
        found = self._grid.solve(powers_va)
        import_kw = found.source_va.real / 1e3
        flow = Flow(
            found.converged,
            np.abs(found.voltages_pu),
            np.angle(found.voltages_pu, deg=True),
            found.loading_percent,
            import_kw + powers_va.real.sum(axis=1) / 1e3,
            import_kw,
            found.source_va.imag / 1e3,
        )
        flow.unbalance_percent = found.unbalance_percent
        return flow


def reduction_of(
    data: dict[str, Any], f_hz: float, p_gains: Array, q_gains: Array, ratings_a: Array
) -> Reduction | None:
    """None for a grid that is too large, or has a bus without supply. The injections are the first generators."""
    gens, nodes, first = data["asym_gen"], data["node"], data["node"]["id"][0]
    places = 3 * (gens["node"] - first)[:, None] + np.arange(3)
    base_va = gens["p_specified"] + 1j * gens["q_specified"]
    used = base_va != 0
    used[: len(p_gains)] = (p_gains != 0) | (q_gains != 0)
    terminals = np.unique(places[used])
    if not 0 < len(terminals) * len(nodes) <= _MOST_ENTRIES:
        return None
    probes = initialize_array("input", "asym_gen", len(terminals))
    probes["id"] = max(each["id"].max() for each in data.values() if len(each)) + 1 + np.arange(len(terminals))
    probes["node"], probes["status"], probes["type"] = first + terminals // 3, 1, 0
    probes["p_specified"] = probes["q_specified"] = 0.0
    p_w = np.zeros((len(terminals) + 1, len(terminals), 3))
    p_w[1 + np.arange(len(terminals)), np.arange(len(terminals)), terminals % 3] = _PROBE_VA
    branches = [kind for kind in ("line", "transformer") if kind in data]
    try:
        result = PowerGridModel(data | {"asym_gen": probes}, system_frequency=f_hz).calculate_power_flow(
            symmetric=False,
            calculation_method=CalculationMethod.iterative_current,
            error_tolerance=1e-12,
            max_iterations=50,
            update_data={"asym_gen": {"id": np.tile(probes["id"], (len(p_w), 1)), "p_specified": p_w}},
            output_component_types={"node": ["u", "u_angle"], "source": ["p", "q"]} | dict.fromkeys(branches, _SIDES),
        )
    except PowerGridError:
        return None
    if not (branches and (result["node"]["u"] > 0).all()):
        return None
    voltages_v, source = result["node"]["u"] * np.exp(1j * result["node"]["u_angle"]), data["source"]["node"][0] - first

    def currents_a(kind: str, side: str) -> Phasors:
        powers_va = result[kind][f"p_{side}"] + 1j * result[kind][f"q_{side}"]
        return np.conj(powers_va / voltages_v[:, data[kind][f"{side}_node"] - first])

    sides = [np.concatenate([currents_a(kind, side) for kind in branches], axis=1) for side in ("from", "to")]
    loadings: Any = np.nan_to_num(np.stack([sides[0], -sides[1]], axis=2) / ratings_a[:, :, None])
    source_a = np.conj((result["source"]["p"] + 1j * result["source"]["q"])[:, 0] / voltages_v[:, source])
    grid = ReducedGrid(State(voltages_v, loadings, source_a), terminals, _PROBE_VA, nodes["u_rated"] / 3**0.5, source)

    def spread(values: Any) -> Any:
        rows, phases = np.nonzero(values)
        columns = np.searchsorted(terminals, places[rows, phases])
        return scipy.sparse.coo_array((values[rows, phases], (rows, columns)), (len(values), len(terminals))).toarray()

    return Reduction(grid, spread(base_va).sum(axis=0), spread(p_gains), spread(q_gains))
