"""lightsim2grid's Newton-Raphson solver on the admittance matrices that pandapower builds.

Taking pandapower's matrices, and not converting element by element, makes switches, three-winding
transformers, tap changers and wards exactly what they are in `runpp`.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from lightsim2grid.algorithm import NRSing_KLU
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV

from grid_models.engines.base import Array, Engine, Flow, UnsupportedError, require_only
from grid_models.engines.reference import read_results, run_pandapower
from grid_models.grid import Grid, Injection

_TABLES = {
    "bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen", "load", "storage",
    "motor", "shunt", "ward", "xward",
}  # fmt: skip
#: Options with which a step is no longer one Newton-Raphson solve on a fixed matrix.
_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf")
_MAX_ITERATIONS = 30
#: Up to this many nodes a dense product is the quicker.
_MOST_DENSE = 40


class LightsimEngine(Engine):
    name = "lightsim2grid"

    def __init__(self, grid: Grid, injections: Sequence[Injection]) -> None:
        super().__init__(grid, injections)
        require_only(self.name, grid.net, _TABLES)
        net = copy.deepcopy(grid.net)
        if not run_pandapower(net, unbalanced=False):
            raise UnsupportedError(f"{self.name} starts from the grid's own solution, and that diverges")
        if options := [option for option in _OPTIONS if net._options.get(option)]:
            raise UnsupportedError(f"{self.name} does not model: {', '.join(options)}")
        model = net._ppc["internal"]
        if "V" not in model or not len(model["pv"]) + len(model["pq"]):
            raise UnsupportedError(f"{self.name} needs a bus that is not a slack")

        self._base_mva, self._v_start, self._s_base = model["baseMVA"], model["V"], model["Sbus"]
        self._y_bus = scipy.sparse.csc_matrix(model["Ybus"])
        self._slack, self._pv, self._pq = (model[kind].astype(np.int32) for kind in ("ref", "pv", "pq"))
        nodes = len(self._v_start)
        self._slack_weights = np.isin(np.arange(nodes), self._slack) / len(self._slack)
        self._tolerance = 1e-8 / max(self._base_mva, 1.0)
        self._solver = NRSing_KLU()

        node_of = net._pd2ppc_lookups["bus"]
        self._supplied = net.res_bus.vm_pu.loc[net.bus.index].notna().to_numpy()
        self._bus_nodes = np.where(self._supplied, node_of[net.bus.index], 0)
        self._alive = np.where(self._supplied, 1.0, np.nan)
        live = [each.bus in net.bus.index[self._supplied] for each in injections]
        self._nodes = np.where(live, node_of[[each.bus for each in injections]], 0).astype(int)
        self._gains = np.array([each.gain for each in injections]) * live / self._base_mva

        # One row for each branch end: all from-ends, then all to-ends.
        self._y_ends = scipy.sparse.vstack([model["Yf"], model["Yt"]]).tocsr()
        self._y_ends = self._y_ends.toarray() if nodes <= _MOST_DENSE else self._y_ends
        self._end_nodes = model["branch"][:, [F_BUS, T_BUS]].real.T.ravel().astype(int)
        ends_ka = self._base_mva / 3**0.5 / model["bus"][self._end_nodes, BASE_KV]
        self._rated_ends, rated_ka, self._lossy_ends = _branch_ends(net)
        self._percent_per_pu = np.nan_to_num(100 * ends_ka[self._rated_ends] / rated_ka, posinf=0.0)

        self._y_slack = np.asarray(self._y_bus[self._slack].todense())
        base = Flow.empty(grid, 1)
        read_results(grid, net, base, 0)
        base_import_kva = complex(base.import_kw[0], base.import_kvar[0])
        self._import_offset_kva = base_import_kva - self._slack_kva(self._v_start[None], self._s_base[None])[0]

    def solve(self, p_mw: Array, q_mvar: Array) -> Flow:
        steps, s_bus = len(p_mw), self._s_base[None].repeat(len(p_mw), axis=0)
        change = self._gains * (p_mw - self.base_p_mw + 1j * (q_mvar - self.base_q_mvar))
        np.add.at(s_bus.T, self._nodes, change.T)
        v, converged = np.empty_like(s_bus), np.zeros(steps, bool)
        for step in range(steps):
            if self._solver.compute_pf(
                self._y_bus, self._v_start, s_bus[step], self._slack, self._slack_weights,
                self._pv, self._pq, _MAX_ITERATIONS, self._tolerance,
            ):  # fmt: skip
                v[step] = self._solver.get_V()
                converged[step] = True
            else:
                v[step] = np.nan
                self._solver = NRSing_KLU()  # a failed solver keeps its error state and factorisation

        at_buses = (v.take(self._bus_nodes, axis=1) * self._alive)[:, :, None]
        currents = (self._y_ends @ v.T).T
        loading_percent = (np.abs(currents).take(self._rated_ends, axis=1) * self._percent_per_pu).max(axis=2)
        end_powers = (v.take(self._end_nodes, axis=1) * currents.conj()).real
        losses_kw = 1e3 * self._base_mva * (end_powers @ self._lossy_ends)
        imported = self._slack_kva(v, s_bus) + self._import_offset_kva
        voltages = np.abs(at_buses), np.angle(at_buses, deg=True)
        return Flow(converged, *voltages, loading_percent, losses_kw, imported.real, imported.imag)

    def _slack_kva(self, v: Any, s_bus: Any) -> Any:
        injected = v.take(self._slack, axis=1) * (v @ self._y_slack.T).conj()
        return 1e3 * self._base_mva * (injected - s_bus.take(self._slack, axis=1)).sum(axis=1)


def _branch_ends(net: Any) -> tuple[Any, Array, Array]:
    """For each line and transformer three of its ends with their ratings in kA; and which ends count for losses."""
    in_service = net._ppc["internal"]["branch_is"]
    from_end = np.cumsum(in_service) - 1
    to_end = from_end + in_service.sum()
    spans = net._pd2ppc_lookups["branch"]
    ends, ratings = [np.empty((0, 3), int)], [np.empty((0, 3))]

    def add(rows: Sequence[Any], sides: Sequence[Any], rated_ka: Sequence[Any]) -> None:
        ends.append(np.column_stack([side[row] for row, side in zip(rows, sides, strict=True)]))
        live = np.column_stack([in_service[row] for row in rows])
        ratings.append(np.where(live, np.column_stack(rated_ka).astype(float), np.inf))

    if "line" in spans:
        rated = net.line.max_i_ka * net.line.df * net.line.parallel
        add([np.arange(*spans["line"])] * 3, (from_end, to_end, to_end), [rated] * 3)
    if "trafo" in spans:
        rated = net.trafo.sn_mva * net.trafo.df * net.trafo.parallel / 3**0.5
        by_side = [rated / net.trafo[f"vn_{side}_kv"] for side in ("hv", "lv", "lv")]
        add([np.arange(*spans["trafo"])] * 3, (from_end, to_end, to_end), by_side)
    if "trafo3w" in spans:  # a star of three branches: all hv windings, then all mv, then all lv
        table = net.trafo3w
        by_side = [table[f"sn_{side}_mva"] / table[f"vn_{side}_kv"] / 3**0.5 for side in ("hv", "mv", "lv")]
        add(np.split(np.arange(*spans["trafo3w"]), 3), (from_end, to_end, to_end), by_side)

    lossy = np.zeros(len(in_service))
    for kind in ("line", "trafo", "trafo3w", "impedance"):
        lossy[slice(*spans.get(kind, (0, 0)))] = 1
    return np.vstack(ends), np.vstack(ratings), np.tile(lossy[in_service], 2)
