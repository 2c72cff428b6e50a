"""The grid guard: proposed setpoints are solved before they go out, and cut back where the grid cannot carry them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.grid_inputs import GridInputs
from cosim.scenario.resolved import Scenario
from grid_models.engines import Array, Flow, make_engine
from grid_models.errors import GridError
from grid_models.gauges import describe, gauges_for
from grid_models.program import Program
from hil.units import Proposal

#: How far inside a limit it aims, and what counts as one unit of excess; in the gauge's unit.
_MARGIN = {"voltage": 1e-4, "loading": 0.1, "unbalance": 0.005}
_SCALE = {"voltage": 0.1, "loading": 100.0, "unbalance": 2.0}
_ROUNDS = 4
_NEW_CUTS = 8
_PENALTY = 1e3


class GridGuard:
    """Each unit may end up between what it can come down to and the higher of its proposal and its last setpoint."""

    def __init__(self, scenario: Scenario) -> None:
        grid, units = scenario.grid.grid, scenario.settings.units
        self._inputs = GridInputs(scenario.grid, units, scenario.fixed_schedule, scenario.start)
        try:
            self._engine, _ = make_engine(grid, self._inputs.injections, scenario.grid.engine)
        except GridError as error:
            raise InputError(str(error)) from error
        self._gauges = [gauge for gauge in gauges_for(grid, scenario.grid.limits, set()) if gauge.unit]
        phases = 3 if grid.unbalanced else 1
        self._repeats = [phases if gauge.kind == "voltage" else 1 for gauge in self._gauges]
        self._margins = np.concatenate([
            np.full(len(gauge.limits) * repeats, _MARGIN[gauge.kind] / _SCALE[gauge.kind])
            for gauge, repeats in zip(self._gauges, self._repeats, strict=True)
        ])  # fmt: skip
        self._step_s, self._slots = scenario.step_s, {name: slot for slot, name in enumerate(units)}
        self._known_mw = np.zeros((2, len(units)))  # P and Q; a unit without a reading counts as it last was
        self._last: tuple[Any, dict[str, tuple[float, str]]] = (None, {})

    def __call__(
        self, time_s: float, signals: Mapping[str, Any], proposals: Mapping[str, Proposal]
    ) -> dict[str, tuple[float, str]]:
        if not proposals:
            return {}
        self._free = [self._slots[name] for name in proposals]
        self._set_cases(time_s, signals)
        proposed, lowest, last = (
            np.array([getattr(each, key) for each in proposals.values()]) for key in ("p_kw", "lowest_kw", "last_kw")
        )
        question = self._cases.tobytes(), tuple(self._free), proposed.tobytes(), lowest.tobytes(), last.tobytes()
        if question != self._last[0]:
            flow = self._solve(proposed[None])
            cuts = {}
            if not (self._excess(flow) <= 0).all():
                allowed = self._cut_back(list(proposals.values()), proposed, lowest, np.maximum(proposed, last))
                reason = self._describe(flow)
                cuts = {
                    name: (float(p), reason)
                    for name, p, asked in zip(proposals, allowed, proposed, strict=True)
                    if p != asked
                }
            self._last = question, cuts
        return self._last[1]

    def _set_cases(self, time_s: float, signals: Mapping[str, Any]) -> None:
        """A setpoint holds until the next step, so it must suit the loads at both ends of this one."""
        for name, slot in self._slots.items():
            for row, quantity in enumerate(("p_kw", "q_kvar")):
                if (value := signals.get(f"{name}.{quantity}")) is not None:
                    self._known_mw[row, slot] = value / 1e3
        cases = np.array(self._inputs.powers_mw(np.array([time_s, time_s + self._step_s])))
        cases[:, :, : len(self._slots)] = self._known_mw[:, None, :]
        cases[0][:, self._free] = 0.0
        self._cases = cases[:, :1] if (cases[:, 0] == cases[:, 1]).all() else cases

    def _cut_back(self, proposals: list[Proposal], proposed: Array, lowest: Array, highest: Array) -> Array:
        """The least change by a linearised LP, checked by AC power flow. If none keeps the limits, the least bad."""
        last = np.array([each.last_kw for each in proposals]).clip(lowest, highest)
        p_min = np.array([each.p_min_kw for each in proposals])
        weights = np.array([abs(self._inputs.injections[slot].gain) for slot in self._free])
        probes = np.full(len(proposed), 1e-4 * max((weights * highest).max(), 1.0)) / weights
        point, watched, tried = proposed, np.empty(0, int), [last, lowest]
        for _ in range(_ROUNDS):
            excess = self._excess(self._solve(point + np.vstack([0 * point, np.diag(probes)])))
            if np.isnan(excess).any():  # no solution here: come closer to where the units stand
                point = (point + last) / 2 if (point != last).any() else lowest
                continue
            aims = excess[0] + np.tile(self._margins, self._cases.shape[1])
            slopes = (excess[1:] - excess[0]).T / probes
            scales = np.abs(slopes / weights).max(axis=1)
            distance = np.where(
                np.abs(excess[1:] - excess[0]).max(axis=0) > 1e-9, aims / np.maximum(scales, 1e-300), -np.inf
            )
            worst = np.argsort(-distance)[:_NEW_CUTS]
            watched = np.union1d(watched, worst[distance[worst] > 0])
            watched = watched[np.isfinite(distance[watched])]
            if not len(watched):
                return point if len(tried) > 2 or (point == proposed).all() else last  # no unit affects what is broken
            found = _nearest(
                proposed, lowest, highest, weights, slopes[watched] / scales[watched, None], point, distance[watched]
            )
            between = (found > 0) & (found < p_min)  # a unit cannot stay there
            point = np.where(between, np.where(found < proposed, lowest, p_min), found)
            point = np.where(np.abs(point - proposed) < 1e-9, proposed, point)
            settled = np.abs(point - tried[-1]).max() <= 1e-3 * highest.max() and len(tried) > 2
            tried.append(point)
            if settled:
                break
        candidates = np.array(tried)
        badness = np.nan_to_num(self._excess(self._solve(candidates)), nan=1e6).clip(0).sum(axis=1)
        change = np.abs(candidates - proposed) @ weights
        change[0] -= 1e-3 * (weights @ highest)  # rather stay than dither
        return candidates[np.lexsort((change, badness.round(7)))[0]]

    def _solve(self, setpoints_kw: Array) -> Flow:
        """Every row of setpoints in every case."""
        p_mw, q_mvar = (np.tile(part, (len(setpoints_kw), 1)) for part in self._cases)
        p_mw[:, self._free] = np.repeat(setpoints_kw, self._cases.shape[1], axis=0) / 1e3
        return self._engine.solve(p_mw, q_mvar)

    def _excess(self, flow: Flow) -> Array:
        """For each row of setpoints, all limits of all cases on one scale. NaN where the power flow diverged."""
        parts = []
        for gauge, repeats in zip(self._gauges, self._repeats, strict=True):
            values = flow.vm_pu.reshape(len(flow.vm_pu), -1) if gauge.kind == "voltage" else gauge.read(flow)
            parts.append(gauge.sign * (values - np.repeat(gauge.limits, repeats)) / _SCALE[gauge.kind] - 1e-8)
        excess = np.where(flow.converged[:, None], np.nan_to_num(np.hstack(parts), nan=-1.0), np.nan)
        return excess.reshape(-1, excess.shape[1] * self._cases.shape[1])

    def _describe(self, flow: Flow) -> str:
        if not flow.converged.all():
            return "the power flow would not converge"
        found = []
        for gauge in self._gauges:
            values = gauge.read(flow)
            excess = np.nan_to_num(gauge.excess(values), nan=-np.inf)
            if excess.size:
                case, element = np.unravel_index(excess.argmax(), excess.shape)
                text = describe(gauge.kind, gauge.elements[element], values[case, element], gauge.limits[element])
                found.append((excess[case, element] / _SCALE[gauge.kind], text.replace(" is ", " would be ", 1)))
        return max(found)[1]


def _nearest(
    proposed: Array, lowest: Array, highest: Array, weights: Array, slopes: Array, point: Array, distance: Array
) -> Array:
    program, count = Program(), len(proposed)
    setpoints = program.variables(count, lowest, highest)
    up, down = (program.variables(count, 0, np.inf, weights) for _ in range(2))
    program.constrain(proposed, proposed, (1, setpoints), (-1, up), (1, down))
    misses = program.variables(len(distance), 0, np.inf, _PENALTY)
    program.constrain(
        -np.inf, slopes @ point - distance, (slopes, np.tile(setpoints, (len(distance), 1))), (-1, misses)
    )
    solution = program.minimise(1.0)
    return lowest if solution is None else solution[setpoints].clip(lowest, highest)
