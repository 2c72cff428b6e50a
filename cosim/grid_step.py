"""One step's power flow: from the units' measured powers to the grid's signals."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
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
        self._unit_signals = [f"{name}.{key}" for name in settings.units for key in ("p_kw", "q_kvar")]
        try:
            injections = [*self._inputs.injections, *map(grid.at_bus, extra_buses)]
        except GridError as error:
            raise InputError(str(error)) from error
        self.engine, self.engine_note = scenario.grid.engine_for(injections)
        self._case, self._moment = np.zeros((2, len(injections))), (-1, -1)  # P and Q
        slots = [*range(len(settings.units)), *range(len(self._inputs.injections), len(injections))]
        self._given = np.add.outer(np.array(slots, np.intp), [0, len(injections)]).ravel()
        limits = scenario.grid.limits
        self._band_pu = np.array([limits.vm_min_pu, limits.vm_max_pu]).repeat(3 if grid.unbalanced else 1, axis=1)
        self._limits, self._unbalanced = limits, grid.unbalanced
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
        self._positions = np.array([grid.bus_positions[bus] for bus in buses], np.intp)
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
        given_mw = np.array([*(units.get(name, 0.0) for name in self._unit_signals), *chain(*extra)], float) / 1e3
        if not math.isfinite(given_mw.sum()):
            return dict.fromkeys(self._names) | {"grid.status": "no_input"}, []
        case = self._case
        if (moment := self._inputs.moment(time_s)) != self._moment:
            self._moment, case[:, : len(self._inputs.injections)] = (
                moment,
                np.vstack(self._inputs.powers_mw(np.array([time_s]))),
            )
        case.flat[self._given] = given_mw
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
        values = np.concatenate([vm_pu[self._positions], flow.va_degree[0][self._positions]], axis=1).ravel().tolist()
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
        if self._keeps_all(flow):
            self._broken = set()
            return 0, []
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

    def _keeps_all(self, flow: Flow) -> bool:
        """The usual case, in a fraction of the time. A value that is NaN fails it."""
        vm_pu, limits = flow.vm_pu.ravel(), self._limits
        return bool(
            ((self._band_pu[0] <= vm_pu) & (vm_pu <= self._band_pu[1])).all()
            and (flow.loading_percent <= limits.loading_max_percent).all()
            and (not self._unbalanced or (flow.unbalance_percent <= limits.unbalance_max_percent).all())
        )
