"""One step's power flow: from the units' measured powers to the grid's signals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.grid_inputs import GridInputs
from cosim.scenario.grid import GRID_SIGNALS, bus_signals
from cosim.scenario.resolved import Scenario
from grid_models.engines import Flow
from grid_models.errors import GridError
from grid_models.gauges import describe, gauges_for

Signals = dict[str, Any]
Events = list[dict[str, Any]]


class GridStep:
    def __init__(self, scenario: Scenario, extra_buses: Sequence[str] = ()) -> None:
        grid, settings = scenario.grid.grid, scenario.settings
        self._inputs = GridInputs(scenario.grid, settings.units, scenario.fixed_schedule, scenario.start)
        self._unit_signals = [(f"{name}.p_kw", f"{name}.q_kvar") for name in settings.units]
        try:
            injections = [*self._inputs.injections, *map(grid.at_bus, extra_buses)]
        except GridError as error:
            raise InputError(str(error)) from error
        self.engine, self.engine_note = scenario.grid.engine_for(injections)
        self._gauges = gauges_for(grid, scenario.grid.limits, {each.bus for each in injections if each.table == "bus"})

        owners = settings.devices | settings.servers
        sources = [point.source or "" for device in owners.values() for point in device.points.values()]
        sources += [*settings.safety.trips, *scenario.rig.measuring_points().values()]
        buses = dict.fromkeys([
            *(unit.bus for unit in settings.units.values()),
            *(settings.grid.record_buses if settings.grid else ()),
            *(source[len("bus.") : source.rindex(".")] for source in sources if source.startswith("bus.")),
            *extra_buses,
        ])  # fmt: skip
        self._positions = [grid.bus_positions[bus] for bus in buses]
        self._names = [f"bus.{bus}.{signal}" for bus in buses for signal in bus_signals(grid)]
        self._names += [f"grid.{name}" for name in (*GRID_SIGNALS, "violations")]
        self._names += ["grid.unbalance_max_percent"] * grid.unbalanced
        self._last_case: bytes | None = None
        self._last_signals: Signals = {}
        self._broken: set[int] = set()
        self.flow: Flow | None = None  #: the last that was solved

    def solve(
        self, time_s: float, units: Mapping[str, Any], extra: Sequence[tuple[Any, Any]] = ()
    ) -> tuple[Signals, Events]:
        """A unit that is absent from `units` feeds in nothing. One whose power is None leaves the grid unsolved."""
        measured = [(units.get(p, 0.0), units.get(q, 0.0)) for p, q in self._unit_signals]
        given_mw = np.array([*measured, *extra], float).reshape(-1, 2).T / 1e3
        if not np.isfinite(given_mw).all():
            return dict.fromkeys(self._names) | {"grid.status": "no_input"}, []
        case = np.vstack(self._inputs.powers_mw(np.array([time_s])))
        case = np.hstack([given_mw[:, : len(measured)], case[:, len(measured) :], given_mw[:, len(measured) :]])
        if case.tobytes() == self._last_case:
            return self._last_signals, []
        flow = self.flow = self.engine.solve(case[:1], case[1:])
        violations, events = self._check(flow)
        self._last_case, self._last_signals = case.tobytes(), self._signals(flow, violations)
        return self._last_signals, events

    def _signals(self, flow: Flow, violations: int) -> Signals:
        if not flow.converged[0]:
            return dict.fromkeys(self._names) | {"grid.status": "diverged"}
        vm_pu = flow.vm_pu[0]
        values = np.hstack([vm_pu[self._positions], flow.va_degree[0, self._positions]]).ravel().tolist()
        values += [
            np.fmin.reduce(vm_pu, axis=None),
            np.fmax.reduce(vm_pu, axis=None),
            flow.loading_percent.max(initial=0),
        ]
        values += [flow.losses_kw[0], flow.import_kw[0], flow.import_kvar[0], violations]
        if vm_pu.shape[1] > 1:
            values.append(np.fmax.reduce(flow.unbalance_percent[0]))
        return dict(zip(self._names, map(float, values), strict=True)) | {"grid.status": "solved"}

    def _check(self, flow: Flow) -> tuple[int, Events]:
        """How many limits are broken, and an event for each kind that was kept on the step before."""
        count, events, broken = 0, [], set()
        for number, gauge in enumerate(self._gauges):
            values = gauge.read(flow)[0]
            excess = gauge.excess(values)
            if over := np.count_nonzero(excess > 0):
                count += int(over)
                broken.add(number)
                if number not in self._broken:
                    worst = int(np.nanargmax(excess))
                    message = describe(gauge.kind, gauge.elements[worst], values[worst], gauge.limits[worst])
                    kind = "diverged" if gauge.kind == "diverged" else "violation"
                    events.append({"kind": kind, "message": message, "element": gauge.elements[worst]})
        self._broken = broken
        return count, events
