"""The loop's side of the dashboard: a few rows a second, sent only while there is time to spare."""

import itertools
import math
import secrets
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.grid_step import GridStep
from cosim.recording.summary import Ending
from cosim.report.grid_drawing import lay_out
from cosim.report.wording import mode_label
from cosim.scenario.resolved import Scenario
from cosim.world import OnStep
from grid_models.arrays import Array
from hil.child import Child
from hil.clock import now
from hil.errors import RigError
from hil.io.image import PATIENCE_S
from hil.rig import Rig

#: Between two rows, at least; and at most, for a loop that has no time to spare anyway.
_PERIOD_S, _LONGEST_PERIOD_S = 0.25, 2.0
_MOST_UNITS = 48


class Feed:
    """Once it has started, no failure of the dashboard reaches the run."""

    def __init__(self, scenario: Scenario, rig: Rig, solver: GridStep, port: bool | int) -> None:
        self._scenario, self._rig, self._solver = scenario, rig, solver
        self._child, token = Child("cosim.dashboard.server", "dashboard"), secrets.token_urlsafe(18)
        try:
            self._child.send("setup", port=None if port is True else port, token=token, about=_about(scenario, rig))
            ready = self._child.expect("ready", PATIENCE_S)
        except RigError as error:
            ready = {"error": str(error)}
        if "error" in ready:
            self._child.close()
            raise InputError(f"the dashboard cannot start: {ready['error']}; choose another --dashboard-port")
        print(f"Dashboard: http://127.0.0.1:{ready['port']}/?token={token}", file=sys.stderr, flush=True)
        self._row: tuple[int, Mapping[str, Any]] | None = None
        self._sent_s, self._cost_s = -math.inf, 0.0
        self._overruns = self._latest_ms = 0.0

    def attach(self, folder: Path, on_step: OnStep | None) -> OnStep:
        def note(step: int, signals: dict[str, Any]) -> None:
            self._row = step, signals
            self._overruns += signals["clock.overrun"]
            self._latest_ms = max(self._latest_ms, signals["clock.lateness_ms"])
            if on_step:
                on_step(step, signals)

        self._send("folder", path=str(folder.absolute()))
        self._rig.on_acted = self._send_if_idle
        return note

    def end(self, ending: Ending) -> None:
        self._send_row()
        self._send("ended", status=ending.status, trip=ending.trip, unsafe=ending.unsafe)

    def close(self) -> None:
        self._child.close()

    def _send_if_idle(self) -> None:
        start_s, clock = now(), self._rig.clock
        if self._row is None or start_s - self._sent_s < _PERIOD_S:
            return
        spare_s = clock.start_s + (self._row[0] + 1) * clock.period_s - start_s if clock.period_s else math.inf
        if spare_s > 3 * self._cost_s or (spare_s < 0 and start_s - self._sent_s > _LONGEST_PERIOD_S):
            self._send_row()
            self._sent_s, self._cost_s = start_s, now() - start_s
        else:
            self._cost_s *= 0.99  # one slow sending must not end them all

    def _send_row(self) -> None:
        if self._row is None:
            return
        (step, signals), flow, scenario, rig = self._row, self._solver.flow, self._scenario, self._rig
        row = {
            "step": step,
            "time": f"{scenario.start + timedelta(seconds=step * scenario.step_s):%Y-%m-%d %H:%M:%S}",
            "signals": {**signals, **{f"{name}.p_set_kw": p_kw for name, p_kw in rig.setpoints_kw().items()}},
            "overruns": int(self._overruns),
            "latest_ms": self._latest_ms,
            "unreachable": rig.unreachable,
            "trip": rig.tripped and rig.tripped.reason,
        }
        if flow and signals["grid.status"] == "solved":
            row["low"], row["high"] = (_whole(flow.over_phases(pick)[0], 1e4) for pick in (np.minimum, np.maximum))
            row["loading"] = _whole(flow.loading_percent[0], 10)
        self._latest_ms = 0.0
        self._send("row", row=row)

    def _send(self, kind: str, **fields: Any) -> None:
        with suppress(RigError):
            self._child.send(kind, **fields)


def _whole(values: Array, factor: float) -> list[int]:
    """Whole numbers are quicker to send. -1 is no value."""
    return np.nan_to_num(values * factor, nan=-1).round().astype(int).tolist()


def _about(scenario: Scenario, rig: Rig) -> dict[str, Any]:
    grid, limits, units = scenario.grid.grid, scenario.grid.limits, scenario.rig.units
    places, edges, links = lay_out(grid)
    at = {bus: position for position, bus in enumerate(grid.net.bus.index)}
    buses = zip(grid.bus_names, grid.net.bus.index, limits.vm_min_pu.tolist(), limits.vm_max_pu.tolist(), strict=True)
    branches = zip(grid.branches, np.minimum(limits.loading_max_percent, 1e9).tolist(), strict=True)
    counters = defaultdict[str, Iterator[int]](itertools.count)  # so that each type is among the first
    turns = {name: next(counters[unit.type]) for name, unit in scenario.settings.units.items()}
    shown = sorted(units, key=lambda name: (not units[name].points, turns[name]))[:_MOST_UNITS]
    return {
        "name": scenario.name,
        "mode": rig.mode,
        "label": mode_label(rig.mode, rig.armed),
        "armed": rig.armed,
        "steps": scenario.steps,
        "period_ms": rig.speed and 1e3 * scenario.step_s / rig.speed,
        "utc_offset_s": (scenario.start.utcoffset() or timedelta()).total_seconds(),
        "units": [
            [name, grid.bus_positions[scenario.settings.units[name].bus], scenario.settings.units[name].type]
            for name in shown
        ],
        "more_units": len(units) - len(shown),
        "devices": [
            [name, device.scheme, [key for key, point in device.points.items() if point.readable]]
            for name, device in scenario.rig.devices.items()
        ],
        "buses": [[name, *places[bus], low, high] for name, bus, low, high in buses],
        "branches": [[b.label, limit, [[at[u], at[v]] for u, v in edges[b.label]]] for b, limit in branches],
        "links": [[at[one], at[other]] for one, other in links],
    }
