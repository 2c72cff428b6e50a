"""The grid guard: proposed setpoints are solved before they go out, and cut back where the grid cannot carry them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cosim.grid_inputs import GridInputs
from cosim.scenario.resolved import Scenario
from grid_models.engines import Array, Flow
from grid_models.gauges import describe, gauges_for
from grid_models.program import Program
from hil.units import Proposal

#: How far inside a limit it aims, and what counts as one unit of excess; in the gauge's unit.
_MARGIN = {"voltage": 1e-4, "loading": 0.1, "unbalance": 0.005}
_SCALE = {"voltage": 0.1, "loading": 100.0, "unbalance": 2.0}
_ROUNDS = 12
_MOST_STARTERS = 4
_NEW_CUTS = 8
_PENALTY = 1e3


class GridGuard:
    """Each unit may end up between what it can come down to and the higher of its proposal and its last setpoint.

    The search is in sizes, so that a unit which draws power is cut back towards 0 too.
    """

    def __init__(self, scenario: Scenario) -> None:
        grid, units = scenario.grid.grid, scenario.settings.units
        self._inputs = GridInputs(scenario.grid, units, scenario.fixed_schedule, scenario.start)
        self._engine, _ = scenario.grid.engine_for(self._inputs.injections)
        self._gauges = [gauge for gauge in gauges_for(grid, scenario.grid.limits, set()) if gauge.unit]
        blank = Flow.empty(grid, 1)
        self._margins = np.concatenate([
            np.full(len(gauge.by_phase(blank)[1]), _MARGIN[gauge.kind] / _SCALE[gauge.kind]) for gauge in self._gauges
        ])  # fmt: skip
        self._step_s, self._slots = scenario.step_s, {name: slot for slot, name in enumerate(units)}
        self._units = scenario.rig.units
        self._slow_starters = {
            name for name, unit in scenario.rig.units.items() if unit.spec and unit.spec.start_delay_s(np.inf)
        }
        self._known_mw = np.zeros((2, len(units)))  # P and Q; a unit without a reading counts as it last was
        self._last: tuple[Any, dict[str, tuple[float, str]]] = (None, {})

    def __call__(
        self, time_s: float, signals: Mapping[str, Any], proposals: Mapping[str, Proposal]
    ) -> dict[str, tuple[float, str]]:
        if not proposals:
            return {}
        self._free = [self._slots[name] for name in proposals]
        self._set_cases(time_s, signals)
        self._add_starting_cases(signals, proposals)
        self._caps_kw = np.array([self._cap_kw(name, time_s, signals, each) for name, each in proposals.items()])
        proposed, lowest, last = (
            np.array([getattr(each, key) for each in proposals.values()]) for key in ("p_kw", "lowest_kw", "last_kw")
        )
        self._sides = np.where((proposed < 0) | ((proposed == 0) & (last < 0)), -1.0, 1.0)
        proposed, lowest, last = np.maximum(self._sides * [proposed, lowest, last], 0.0)
        question = (
            [
                part.tobytes()
                for part in (self._cases, self._delivering, self._sides, self._caps_kw, proposed, lowest, last)
            ],
            self._free,
        )
        if question != self._last[0]:
            flow = self._solve(proposed[None])
            cuts = {}
            if not (self._excess(flow) <= 0).all():
                allowed = self._cut_back(list(proposals.values()), proposed, last, lowest, np.maximum(proposed, last))
                reason = self._describe(flow)
                cuts = {
                    name: (float(side * p), reason)
                    for name, side, p, asked in zip(proposals, self._sides, allowed, proposed, strict=True)
                    if p != asked
                }
            self._last = question, cuts
        return self._last[1]

    def _cap_kw(self, name: str, time_s: float, signals: Mapping[str, Any], proposal: Proposal) -> float:
        """What PV can give: as measured while its setpoint does not hold it back, and what its series offers."""
        unit, p_kw = self._units[name], signals.get(f"{name}.p_kw")
        if not (unit.spec and unit.spec.curtailed):
            return np.inf
        offered_kw = (
            [unit.stand_in_kw.at(time_s + ahead_s) for ahead_s in (0, self._step_s)] if unit.stand_in_kw else []
        )
        held_back = p_kw is None or p_kw > 0.98 * proposal.last_kw
        return np.inf if held_back and unit.points else max([*offered_kw, p_kw or 0.0])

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

    def _add_starting_cases(self, signals: Mapping[str, Any], proposals: Mapping[str, Proposal]) -> None:
        """The others must not count on a unit that has yet to take load."""
        starting = np.array([
            name in self._slow_starters and each.p_kw != 0 and signals.get(f"{name}.state") in ("off", "starting")
            for name, each in proposals.items()
        ])  # fmt: skip
        alone = np.eye(len(starting), dtype=bool)[starting][:_MOST_STARTERS]
        absent = np.unique([np.zeros_like(starting), starting, *alone], axis=0)
        self._delivering = np.repeat(~absent, self._cases.shape[1], axis=0)
        self._cases = np.tile(self._cases, (1, len(absent), 1))

    def _cut_back(
        self, proposals: list[Proposal], proposed: Array, last: Array, lowest: Array, highest: Array
    ) -> Array:
        """The least change that keeps the limits by AC power flow. If none does, the least bad."""
        last = last.clip(lowest, highest)
        weights = np.array([abs(self._inputs.injections[slot].gain) for slot in self._free])
        proposed_kw, (proposed, last, highest) = (
            proposed,
            np.maximum(np.minimum([proposed, last, highest], self._caps_kw), lowest),
        )
        task = _Task(proposed, last, lowest, highest, np.array([each.p_min_kw for each in proposals]), weights)
        tried = [last, lowest, *self._descend(task, proposed)]
        if len(tried) == 2:  # no unit affects what is broken
            return proposed_kw if self._solve(proposed[None]).converged.all() else last
        badness = self._badness(np.array(tried))
        if badness[-1] > badness.min():  # far beyond a limit the slopes mislead, so start where it is first crossed
            way = last + np.linspace(0, 1, 9)[1:, None] * (proposed - last)
            tried += self._descend(task, way[np.argmax(self._badness(way) > badness[0])])
            badness = self._badness(np.array(tried))
        tried.append(np.where(tried[-1] == proposed, proposed, last))  # those that are cut rather stay than dither
        badness = np.append(badness, self._badness(tried[-1][None]))
        change = np.abs(np.array(tried) - proposed) @ weights
        change[-1] -= 1e-3 * (weights @ highest)
        best = tried[np.lexsort((change, badness))[0]]
        return np.where(best == proposed, proposed_kw, best)

    def _descend(self, task: "_Task", point: Array) -> list[Array]:
        """The setpoints that a sequence of linearised LPs leads through."""
        probes = np.full(len(point), 1e-4 * max((task.weights * task.highest).max(), 1.0)) / task.weights
        watched, found = np.empty(0, int), list[Array]()
        for _ in range(_ROUNDS):
            excess = self._excess(self._solve(point + np.vstack([0 * point, np.diag(probes)])))
            if np.isnan(excess).any():  # no solution here: come closer to where the units stand
                point = (point + task.last) / 2 if (point != task.last).any() else task.lowest
                continue
            aims = excess[0] + np.tile(self._margins, self._cases.shape[1])
            slopes = (excess[1:] - excess[0]).T / probes
            scales = np.abs(slopes / task.weights).max(axis=1)
            affected = np.abs(excess[1:] - excess[0]).max(axis=0) > 1e-9
            distance = np.where(affected, aims / np.maximum(scales, 1e-300), -np.inf)
            worst = np.argsort(-distance)[:_NEW_CUTS]
            watched = np.union1d(watched, worst[distance[worst] > 0])
            watched = watched[np.isfinite(distance[watched])]
            if not len(watched) and (point == task.proposed).all():
                break
            point = task.nearest(slopes[watched] / scales[watched, None], point, distance[watched])
            between = (point > 0) & (point < task.p_min)  # a unit cannot stay there
            point = np.where(between, np.where(point < task.proposed, task.lowest, task.p_min), point)
            task = task._replace(
                lowest=np.where(between, point, task.lowest), highest=np.where(between, point, task.highest)
            )
            found.append(np.where(np.abs(point - task.proposed) < 1e-9, task.proposed, point))
            if len(found) > 1 and np.abs(found[-1] - found[-2]).max() <= 1e-3 * task.highest.max():
                break
        return found

    def _badness(self, setpoints_kw: Array) -> Array:
        return np.nan_to_num(self._excess(self._solve(setpoints_kw)), nan=1e6).clip(0).sum(axis=1).round(7)

    def _solve(self, setpoints_kw: Array) -> Flow:
        """Every row of setpoints in every case."""
        p_mw, q_mvar = (np.tile(part, (len(setpoints_kw), 1)) for part in self._cases)
        p_mw[:, self._free] = (
            (self._sides * np.minimum(setpoints_kw, self._caps_kw))[:, None] * self._delivering
        ).reshape(len(p_mw), -1) / 1e3
        return self._engine.solve(p_mw, q_mvar)

    def _excess(self, flow: Flow) -> Array:
        """For each row of setpoints, all limits of all cases on one scale. NaN where the power flow diverged."""
        parts = []
        for gauge in self._gauges:
            values, limits = gauge.by_phase(flow)
            parts.append(gauge.sign * (values - limits) / _SCALE[gauge.kind] - 1e-8)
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


class _Task(NamedTuple):
    """In kW for each unit, with the weight of a kW in the grid."""

    proposed: Array
    last: Array
    lowest: Array
    highest: Array
    p_min: Array
    weights: Array

    def nearest(self, slopes: Array, point: Array, distance: Array) -> Array:
        if not len(distance):
            return self.proposed.clip(self.lowest, self.highest)
        program, count = Program(), len(point)
        setpoints = program.variables(count, self.lowest, self.highest)
        up, down = (program.variables(count, 0, np.inf, self.weights) for _ in range(2))
        program.constrain(self.proposed, self.proposed, (1, setpoints), (-1, up), (1, down))
        misses = program.variables(len(distance), 0, np.inf, _PENALTY)
        cuts = slopes, np.tile(setpoints, (len(distance), 1))
        program.constrain(-np.inf, slopes @ point - distance, cuts, (-1, misses))
        solution = program.minimise(1.0)
        return self.lowest if solution is None else solution[setpoints].clip(self.lowest, self.highest)
