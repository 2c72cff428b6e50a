"""pandapower as an engine: the reference for the fast ones, and the fallback for what they lack."""

import copy
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged

from grid_models.engines.base import Array, Engine, Flow, UnsupportedError, require_only
from grid_models.grid import BRANCH_TABLES, PHASES, Grid, Injection

#: `runpp_3ph` passes over every other kind of element without a word.
_THREE_PHASE_TABLES = {
    "bus", "line", "trafo", "switch", "ext_grid", "shunt", "load", "sgen", "asymmetric_load", "asymmetric_sgen",
}  # fmt: skip
_DIVERGED = (LoadflowNotConverged, NetCalculationNotConverged, ControllerNotConverged)


@contextmanager
def quiet() -> Iterator[None]:
    """Keep pandapower's advice about numba and deprecations off the user's terminal."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def run_pandapower(net: Any, unbalanced: bool) -> bool:
    """Solve `net` in place and say whether it converged."""
    try:
        with quiet():
            if unbalanced:
                pp.runpp_3ph(net, numba=False, tolerance_mva=1e-10, max_iteration=100)
                return bool(net.res_bus_3ph.vm_a_pu.notna().any())
            controlled = bool(net.controller.in_service.any())
            pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=30, run_control=controlled)
    except _DIVERGED:
        return False
    except Exception as error:  # incomplete data surfaces as KeyError, UserWarning, ValueError and more
        raise UnsupportedError(f"pandapower cannot solve this grid: {error}") from error
    return True


def source_impedance_ohm(net: Any, index: int) -> complex:
    source = net.ext_grid.loc[index]
    short_circuit_mva, rx = source.get("s_sc_max_mva", np.nan), source.get("rx_max", np.nan)
    if not (short_circuit_mva > 0 and rx >= 0):
        raise UnsupportedError(f"a three-phase power flow needs s_sc_max_mva and rx_max of ext_grid {index}")
    return complex(net.bus.vn_kv[source.bus] ** 2 / short_circuit_mva * (rx + 1j) / np.hypot(rx, 1))


class PandapowerEngine(Engine):
    name = "pandapower"

    def __init__(self, grid: Grid, injections: Sequence[Injection]) -> None:
        super().__init__(grid, injections)
        self._net = net = copy.deepcopy(grid.net)
        if grid.unbalanced:
            require_only("pandapower's three-phase power flow", net, _THREE_PHASE_TABLES)
            _add_source_impedances(net)
            net.sn_mva = min(net.sn_mva, 1.0)  # `runpp_3ph` stops at a fixed per-unit mismatch
        self._rows = [self._row_of(each) for each in injections]

    def _row_of(self, injection: Injection) -> tuple[str, int]:
        if injection.table != "bus":
            return injection.table, injection.index
        if self.grid.unbalanced:
            return "asymmetric_sgen", pp.create_asymmetric_sgen(self._net, injection.bus)
        return "sgen", pp.create_sgen(self._net, injection.bus, p_mw=0.0)

    def solve(self, p_mw: Array, q_mvar: Array) -> Flow:
        flow = Flow.empty(self.grid, len(p_mw))
        for step in range(len(p_mw)):
            self._set(p_mw[step], q_mvar[step])
            if run_pandapower(self._net, self.grid.unbalanced):
                read_results(self.grid, self._net, flow, step)
        return flow

    def _set(self, p_mw: Array, q_mvar: Array) -> None:
        for table in ("trafo", "trafo3w"):  # tap controllers start every step from the file's position
            self._net[table]["tap_pos"] = self.grid.net[table]["tap_pos"]
        for injection, (table, index), p, q in zip(self.injections, self._rows, p_mw, q_mvar, strict=True):
            frame = self._net[table]
            if table.startswith("asymmetric"):
                for phase, p_share, q_share in zip(PHASES, injection.p_shares, injection.q_shares, strict=True):
                    frame.at[index, f"p_{phase}_mw"] = p * p_share
                    frame.at[index, f"q_{phase}_mvar"] = q * q_share
            else:
                frame.at[index, "p_mw"] = p
                if table != "gen":
                    frame.at[index, "q_mvar"] = q


def read_results(grid: Grid, net: Any, flow: Flow, step: int) -> None:
    """Copy pandapower's result tables into one step of `flow`."""
    suffix, phases = ("_3ph", ["_a", "_b", "_c"]) if grid.unbalanced else ("", [""])

    def results(table: str, column: str) -> Array:
        if grid.net[table].empty:
            return np.empty((0, len(phases)))
        frame = net[f"res_{table}{suffix}"].loc[grid.net[table].index]
        return frame[[column.format(phase) for phase in phases]].to_numpy(float)

    flow.converged[step] = True
    flow.vm_pu[step] = results("bus", "vm{}_pu")
    flow.va_degree[step] = results("bus", "va{}_degree")
    loadings = [results(table, "loading{}_percent").max(axis=1) for table in BRANCH_TABLES]
    flow.loading_percent[step] = np.nan_to_num(np.concatenate(loadings))
    flow.losses_kw[step] = 1e3 * sum(np.nansum(results(t, "pl{}_mw")) for t in (*BRANCH_TABLES, "impedance"))
    slack_gens = grid.net.gen["slack"].to_numpy(bool)
    for total, column in ((flow.import_kw, "p{}_mw"), (flow.import_kvar, "q{}_mvar")):
        total[step] = 1e3 * np.nansum(results("ext_grid", column))
        if slack_gens.any():
            total[step] += 1e3 * np.nansum(results("gen", column)[slack_gens])
    if grid.unbalanced:  # measure the import at the source's terminal, not behind its impedance
        behind = net.res_line_3ph.drop(grid.net.line.index)
        flow.import_kw[step] = -1e3 * behind.filter(regex="^p_._to_mw").to_numpy().sum()
        flow.import_kvar[step] = -1e3 * behind.filter(regex="^q_._to_mvar").to_numpy().sum()


def _add_source_impedances(net: Any) -> None:
    """Put each source behind a branch: `runpp_3ph` leaves its impedance out of the positive sequence."""
    for index, source in net.ext_grid[net.ext_grid.in_service].iterrows():
        z = source_impedance_ohm(net, index)
        x0 = z.imag * np.nan_to_num(source.get("x0x_max", 1.0), nan=1.0)
        r0 = x0 * np.nan_to_num(source.get("r0x0_max", 0.1), nan=0.1)
        ideal = pp.create_bus(net, net.bus.vn_kv[source.bus])
        pp.create_line_from_parameters(
            net, ideal, source.bus, 1.0, z.real, z.imag, 0.0, 1e6,
            r0_ohm_per_km=r0, x0_ohm_per_km=x0, c0_nf_per_km=0.0,
        )  # fmt: skip
        net.ext_grid.at[index, "bus"] = ideal
    net.ext_grid[["s_sc_max_mva", "x0x_max", "r0x0_max"]] = [1e10, 1.0, 0.1]
