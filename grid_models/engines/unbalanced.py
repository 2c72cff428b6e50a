"""power-grid-model as the three-phase engine, for grids of cables, Dyn transformers and wye loads.

A grid with few loads is solved in reduced form, and a step that does not converge there by power-grid-model itself.
"""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
from power_grid_model import CalculationMethod, PowerGridModel, WindingType, initialize_array
from power_grid_model.errors import PowerGridError

from grid_models.engines.base import Array, Engine, Flow, UnsupportedError, require_only
from grid_models.engines.probing import Reduction, reduction_of
from grid_models.engines.reference import source_impedance_ohm
from grid_models.grid import FEED_IN_SIGN, PHASES, Grid, Injection

_POWER_TABLES = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
_OUTPUT = {
    "node": ["u_pu", "u_angle"],
    "line": ["i_from", "i_to"],
    "transformer": ["i_from", "i_to"],
    "source": ["p", "q"],
    "asym_gen": ["p"],
}


class PowerGridModelEngine(Engine):
    name = "power-grid-model"

    def __init__(self, grid: Grid, injections: Sequence[Injection]) -> None:
        super().__init__(grid, injections)
        net = grid.net
        require_only(self.name, net, {"bus", "line", "trafo", "ext_grid", *_POWER_TABLES})
        try:
            _require_plain(net)
            data = _Converter(net).convert(injections)
        except (AttributeError, KeyError) as error:
            raise UnsupportedError(f"{self.name} lacks zero-sequence data: {error}") from error
        self._model = PowerGridModel(data, system_frequency=float(net.f_hz))
        self._output = {component: columns for component, columns in _OUTPUT.items() if component in data}
        self._data = data
        self._ids = data["asym_gen"]["id"][: len(injections)]
        self._p_gains = np.array([np.multiply(i.p_shares, 1e6 * i.gain) for i in injections]).reshape(-1, 3)
        self._q_gains = np.array([np.multiply(i.q_shares, 1e6 * i.gain) for i in injections]).reshape(-1, 3)
        self._line_a = (1e3 * net.line.max_i_ka * net.line.df * net.line.parallel).to_numpy(float)
        trafo_kva = 1e3 * net.trafo.sn_mva * net.trafo.df * net.trafo.parallel
        self._trafo_a = [(trafo_kva / net.trafo[kv] / 3**0.5).to_numpy(float) for kv in ("vn_hv_kv", "vn_lv_kv")]

    def solve(self, p_mw: Array, q_mvar: Array) -> Flow:
        p_mw, q_mvar = p_mw - self.base_p_mw, q_mvar - self.base_q_mvar
        flow = self._reduction.solve(p_mw, q_mvar) if self._reduction else Flow.empty(self.grid, len(p_mw))
        if flow.converged.all():
            return flow
        flow = Flow(flow.converged, *(_blanked(getattr(flow, each.name), flow.converged) for each in fields(flow)[1:]))
        p_w, q_var = p_mw[..., None] * self._p_gains, q_mvar[..., None] * self._q_gains
        # The current iteration factorises once for all steps; Newton-Raphson reaches closer to collapse.
        for method in (CalculationMethod.iterative_current, CalculationMethod.newton_raphson):
            steps = np.flatnonzero(~flow.converged)
            if len(steps):
                self._solve_steps(method, steps, p_w[steps], q_var[steps], flow)
        return flow

    @cached_property
    def _reduction(self) -> Reduction | None:
        ratings_a = np.vstack([np.column_stack([self._line_a] * 2), np.column_stack(self._trafo_a)])
        return reduction_of(self._data, float(self.grid.net.f_hz), self._p_gains, self._q_gains, ratings_a)

    def _calculate(self, method: Any, p_w: Array, q_var: Array) -> tuple[Any, Any]:
        """The results, and which steps have one."""
        options = {
            "symmetric": False,
            "calculation_method": method,
            "error_tolerance": 1e-9,
            "max_iterations": 30,
            "output_component_types": self._output,
            "decode_error": False,
        }
        if len(p_w) == 1:  # a batch would first copy the whole model, which takes half as long as a solve
            self._model.update(
                update_data={"asym_gen": {"id": self._ids, "p_specified": p_w[0], "q_specified": q_var[0]}}
            )
            try:
                single = self._model.calculate_power_flow(**options)
            except PowerGridError:
                return {}, np.zeros(1, bool)
            result = {
                part: {name: values[None] for name, values in columns.items()} for part, columns in single.items()
            }
        else:
            update = {"id": np.tile(self._ids, (len(p_w), 1)), "p_specified": p_w, "q_specified": q_var}
            result = self._model.calculate_power_flow(
                **options, update_data={"asym_gen": update}, continue_on_batch_error=True, threading=0
            )
        solved = np.isfinite(result["source"]["p"]).all(axis=(1, 2))
        if len(p_w) > 1 and self._model.batch_error is not None:
            solved[self._model.batch_error.failed_scenarios] = False
        return result, solved

    def _solve_steps(self, method: Any, steps: Any, p_w: Array, q_var: Array, flow: Flow) -> None:
        result, solved = self._calculate(method, p_w, q_var)
        if not solved.any():
            return
        rows = slice(None) if solved.all() else solved
        steps = steps[rows]

        def column(component: str, name: str) -> Array:
            return result[component][name][rows] if component in result else np.empty((len(steps), 0, 3))

        def largest(component: str, name: str) -> Array:
            a, b, c = np.moveaxis(column(component, name), 2, 0)
            return np.maximum(np.maximum(a, b), c)

        flow.converged[steps] = True
        vm_pu = column("node", "u_pu")
        flow.vm_pu[steps] = np.where(vm_pu > 0, vm_pu, np.nan)
        flow.va_degree[steps] = np.where(vm_pu > 0, np.degrees(column("node", "u_angle")), np.nan)
        lines = np.maximum(largest("line", "i_from"), largest("line", "i_to")) / self._line_a
        hv_a, lv_a = self._trafo_a
        trafos = np.maximum(largest("transformer", "i_from") / hv_a, largest("transformer", "i_to") / lv_a)
        flow.loading_percent[steps] = np.nan_to_num(100 * np.hstack([lines, trafos]))
        flow.import_kw[steps] = column("source", "p").sum(axis=(1, 2)) / 1e3
        flow.import_kvar[steps] = column("source", "q").sum(axis=(1, 2)) / 1e3
        flow.losses_kw[steps] = flow.import_kw[steps] + column("asym_gen", "p").sum(axis=(1, 2)) / 1e3


def _blanked(values: Array, converged: Any) -> Array:
    values[~converged] = np.nan
    return values


def _require_plain(net: Any) -> None:
    trafo = net.trafo
    obstacles = {
        "delta-connected loads": any((net[table]["type"] == "delta").any() for table in _POWER_TABLES),
        "more than one source": len(net.ext_grid) != 1,
        "buses out of service": not net.bus.in_service.all(),
        "line conductance": net.line.g_us_per_km.any(),
        "transformers other than Dyn": len(trafo) and (trafo.vector_group != "Dyn").any(),
        "a tap off neutral": ((trafo.tap_pos - trafo.tap_neutral).astype(float).fillna(0) != 0).any(),
        "a Dyn shift that is not an odd multiple of 30 degrees": (trafo.shift_degree % 60 != 30).any(),
        "a source that feeds more than transformers": net.ext_grid.bus.isin(
            [*net.line.from_bus, *net.line.to_bus, *trafo.lv_bus]
        ).any(),
    }
    if found := [what for what, present in obstacles.items() if present]:
        raise UnsupportedError(f"power-grid-model is not used for: {', '.join(found)}")


def _zero_sequence_excess_pu(trafo: Any) -> Any:
    """pandapower's zero-sequence T circuit less the positive-sequence impedance that power-grid-model uses."""

    def column(name: str) -> Array:
        return trafo[name].to_numpy(float)

    def impedance(total: str, resistive: str) -> Any:
        return (column(resistive) + 1j * np.sqrt(column(total) ** 2 - column(resistive) ** 2)) / 100

    leakage, rx = impedance("vk0_percent", "vkr0_percent"), column("mag0_rx")
    magnetising = np.abs(leakage) * column("mag0_percent") / 100 * (rx + 1j) / np.hypot(rx, 1)
    delta_side = column("si0_hv_partial") * leakage
    zero_sequence = leakage - delta_side + delta_side * magnetising / (delta_side + magnetising)
    return zero_sequence - impedance("vk_percent", "vkr_percent")


class _Converter:
    def __init__(self, net: Any) -> None:
        self._net = net
        self._next_id = 0
        self._data: dict[str, Any] = {}

    def convert(self, injections: Sequence[Injection]) -> dict[str, Any]:
        net = self._net
        # A generator for the change of each injection, then one for each element as the grid has it.
        buses = [[each.bus for each in injections]]
        p_w, q_var = [np.zeros((len(injections), 3))], [np.zeros((len(injections), 3))]
        for table in _POWER_TABLES:
            frame = net[table]
            gain = 1e6 * FEED_IN_SIGN[table] * (frame.scaling * frame.in_service).to_numpy(float)[:, None]
            buses.append(list(frame.bus))
            for powers, name in ((p_w, "p{}_mw"), (q_var, "q{}_mvar")):
                if table.startswith("asymmetric"):
                    powers.append(gain * frame[[name.format(f"_{ph}") for ph in PHASES]].to_numpy(float))
                else:
                    powers.append(gain * frame[[name.format("")] * 3].to_numpy(float) / 3)
        flat = [bus for part in buses for bus in part]
        self._first_node = len(flat)
        self._add(
            "asym_gen", len(flat), node=self._nodes(flat), status=1, type=0,
            p_specified=np.vstack(p_w), q_specified=np.vstack(q_var),
        )  # fmt: skip
        self._add("node", len(net.bus), u_rated=1e3 * net.bus.vn_kv)
        self._add_lines(net.line)
        self._add_trafos(net.trafo)
        source, z_ohm = net.ext_grid, source_impedance_ohm(net, net.ext_grid.index[0])
        self._add(
            "source", 1, node=self._nodes(source.bus), status=source.in_service, u_ref=source.vm_pu,
            u_ref_angle=np.radians(source.va_degree), sk=1e6 * source.s_sc_max_mva,
            rx_ratio=z_ohm.real / z_ohm.imag, z01_ratio=1.0,
        )  # fmt: skip
        return self._data

    def _add_lines(self, line: Any) -> None:
        if line.empty:
            return
        series, shunt = line.length_km / line.parallel, 1e-9 * line.length_km * line.parallel
        self._add(
            "line", len(line), **self._ends(line, "from_bus", "to_bus"), tan1=0.0, tan0=0.0, i_n=1.0,
            r1=line.r_ohm_per_km * series, x1=line.x_ohm_per_km * series, c1=line.c_nf_per_km * shunt,
            r0=line.r0_ohm_per_km * series, x0=line.x0_ohm_per_km * series, c0=line.c0_nf_per_km * shunt,
        )  # fmt: skip

    def _add_trafos(self, trafo: Any) -> None:
        if trafo.empty:
            return
        rated_va = 1e6 * trafo.sn_mva * trafo.parallel
        grounding_ohm = _zero_sequence_excess_pu(trafo) / 3 * ((1e3 * trafo.vn_lv_kv) ** 2 / rated_va).to_numpy()
        self._add(
            "transformer", len(trafo), **self._ends(trafo, "hv_bus", "lv_bus"),
            u1=1e3 * trafo.vn_hv_kv, u2=1e3 * trafo.vn_lv_kv, sn=rated_va,
            uk=trafo.vk_percent / 100, pk=trafo.vkr_percent / 100 * rated_va,
            i0=trafo.i0_percent / 100, p0=1e3 * trafo.pfe_kw * trafo.parallel,
            winding_from=WindingType.delta, winding_to=WindingType.wye_n, clock=trafo.shift_degree // 30 % 12,
            tap_side=0, tap_pos=0, tap_min=0, tap_max=0, tap_nom=0, tap_size=0.0,
            r_grounding_to=grounding_ohm.real, x_grounding_to=grounding_ohm.imag,
        )  # fmt: skip

    def _ends(self, table: Any, first: str, second: str) -> dict[str, Any]:
        nodes = {"from_node": self._nodes(table[first]), "to_node": self._nodes(table[second])}
        return {**nodes, "from_status": table.in_service, "to_status": table.in_service}

    def _nodes(self, buses: Any) -> Any:
        return self._first_node + self._net.bus.index.get_indexer(buses)

    def _add(self, component: str, count: int, **columns: Any) -> None:
        array = initialize_array("input", component, count)
        array["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in columns.items():
            array[name] = values
        self._data[component] = array
