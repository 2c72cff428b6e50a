"""The nearest schedule that passes: linearise the broken limits, solve, check by AC power flow, and repeat."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from cosim.validation.findings import conclude
from cosim.validation.repair.cuts import Cuts, Linearizer
from cosim.validation.repair.levers import levers_of
from cosim.validation.repair.nearest import Nearest, nearest
from cosim.validation.scan import Scan
from cosim.validation.study import Steps, Study
from cosim.validation.verdict import Repair
from cosim.validation.wording import when
from grid_models.engines import Array
from grid_models.units.constraints import RULES

MAX_ROUNDS = 25
#: After this many rounds the search takes the first schedule that passes, and aims ever further inside the limits.
_EAGER_ROUNDS = 8
MAX_ROWS_BY_COLUMNS = 500_000
MAX_UNIT_ROWS = 100_000
_RULE_NAMES = {
    "band": "minimum load", "ramp": "ramp", "min_up": "minimum up time", "min_down": "minimum down time",
    "store": "buffer store",
}  # fmt: skip


def repair(study: Study, scan: Scan, on_progress: Callable[[str, int, int], None]) -> Repair:
    """`study.schedule` holds the repaired values afterwards if the result is ok."""
    if not scan.failed.any() and next(study.unit_breaches(), None) is None:
        return Repair(True, "the schedule passes as it is", study.schedule.frame())
    search = _Search(study, scan)
    if not search.levers:
        return Repair(False, "the schedule has no column that a repair may change")
    if len(np.unique(study.rows[scan.failed])) * (1 + len(search.levers)) > MAX_ROWS_BY_COLUMNS:
        return Repair(
            False, f"failing rows times columns exceed the limit of {MAX_ROWS_BY_COLUMNS:,}; split the schedule"
        )
    if len(search.original) * sum(lever.spec is not None for lever in search.levers) > MAX_UNIT_ROWS:
        return Repair(False, f"rows times units exceed the limit of {MAX_UNIT_ROWS:,}; split the schedule")
    return search.run(on_progress)


class _Search:
    def __init__(self, study: Study, scan: Scan) -> None:
        self._study, self.levers = study, levers_of(study)
        self._excess = scan.excess.copy()  # steps by gauges, of which the first two are `diverged` and `unsupplied`
        self._has_diverged: set[int] = set()
        self._cuts: dict[int, list[Cuts]] = defaultdict(list)  # by step
        if self.levers:
            self.original, *bounds = (
                np.column_stack([getattr(x, key) for x in self.levers]) for key in ("original", "low", "high")
            )
            self._low, self._high = bounds
            self._values = self.original
            self._weights = np.array([lever.weight for lever in self.levers])

    def run(self, on_progress: Callable[[str, int, int], None]) -> Repair:
        study, linearizer = self._study, Linearizer(self._study, self.levers)
        best: Array | None = None
        steps, tried_from_zero, impossible = self._worst_steps(), False, True
        for number in range(MAX_ROUNDS):
            for done, step in enumerate(steps.tolist(), 1):
                self._linearise(linearizer, step, caution=1.5 ** max(number - _EAGER_ROUNDS, 0))
                on_progress(f"Repairing, round {number + 1}", done, len(steps))
            found = self._solve(number)
            impossible = found is None or found.missed or linearizer.out_of_reach or bool(self._excess[:, 1].any())
            if found is None:
                break
            moved = self._move_to(found.values)
            passes = not self._excess.any() and next(study.unit_breaches(), None) is None
            if passes and (best is None or self._distance(found.values) < self._distance(best)):
                best = found.values
            # A step that moved is linearised again even if it passes: a first answer is often too cautious.
            steps = np.array([step for step in self._cuts if moved[study.rows[step]]], int)
            steps = np.union1d(steps, self._worst_steps())
            if not len(steps) or (passes and number >= _EAGER_ROUNDS):
                break
            if impossible and not moved.any():
                if tried_from_zero:
                    break
                # Far beyond a limit the slopes can point the wrong way, so approach it from the other side.
                for step in steps.tolist():
                    self._cuts[step] = linearizer.cuts(step, self._values[study.rows[step]], 0.0, 1.0)
                steps, tried_from_zero = steps[:0], True
        if best is None:
            return self._refusal(impossible)
        self._apply(best)
        return self._result(best)

    def _solve(self, number: int) -> Nearest | None:
        """After two rounds the answer should settle: moving costs ever more, and units keep their starts and stops."""
        solve = partial(nearest, self._study, self.levers, (self._low, self._high), self._cuts_by_row())
        if number < 2:
            return solve()
        anchors = [(self._values, min(0.01 * 2.0**number, 2.0))]
        found = solve(anchors=anchors, commitment=self._values)
        has_units = any(lever.spec for lever in self.levers)
        return solve(anchors=anchors) if has_units and (found is None or found.missed) else found

    def _worst_steps(self) -> Steps:
        """For each row and limit, the step that breaks it most. The row's other minutes mostly follow."""
        found = [np.empty(0, int)]
        for excess in self._excess.T:
            failing = np.flatnonzero(excess)
            failing = failing[np.argsort(-excess[failing], kind="stable")]
            found.append(failing[np.unique(self._study.rows[failing], return_index=True)[1]])
        return np.unique(np.concatenate(found))

    def _linearise(self, linearizer: Linearizer, step: int, caution: float) -> None:
        row, share = self._study.rows[step], 1.0
        values = self._values[row]
        if self._excess[step, 0]:
            share = linearizer.convergent_share(step, values)
            if step in self._has_diverged:  # no limit binds before the collapse, so keep clear of that
                self._low[row] = np.maximum(self._low[row], np.minimum(0.98 * share * values, 0))
                self._high[row] = np.minimum(self._high[row], np.maximum(0.98 * share * values, 0))
            self._has_diverged.add(step)
            share *= 0.9
        kept = [cuts for cuts in self._cuts[step] if cuts.lasting]
        self._cuts[step] = kept + linearizer.cuts(step, values, share, caution)

    def _cuts_by_row(self) -> dict[int, list[Cuts]]:
        by_row: dict[int, list[Cuts]] = defaultdict(list)
        for step, cuts in self._cuts.items():
            by_row[int(self._study.rows[step])] += cuts
        return by_row

    def _move_to(self, values: Array) -> Steps:
        """Solve the rows that changed. Returns which of them changed by a share of their repair that matters."""
        moved_kw, changed_kw = (np.abs(values - other) @ self._weights for other in (self._values, self.original))
        self._apply(values)
        for steps, flow in self._study.solve(np.flatnonzero(moved_kw[self._study.rows] > 0)):
            for number, gauge in enumerate(self._study.gauges):
                self._excess[steps, number] = np.fmax.reduce(gauge.excess(gauge.read(flow)), axis=1, initial=0.0)
        return moved_kw > 2e-3 * changed_kw

    def _apply(self, values: Array) -> None:
        self._values = values
        for lever, column in zip(self.levers, values.T, strict=True):
            setattr(lever.entry, lever.quantity, column)

    def _distance(self, values: Array) -> float:
        return float(self._study.schedule.lengths_s @ np.abs(values - self.original) @ self._weights)

    def _result(self, values: Array) -> Repair:
        differences, hours = np.abs(values - self.original), self._study.schedule.lengths_s / 3600
        changes = [
            {
                "name": lever.name,
                "rows": int(np.count_nonzero(change)),
                "energy_kwh": float(hours @ change),
                "largest_kw": float(change.max()),
            }
            for lever, change in zip(self.levers, differences.T, strict=True)
            if change.any()
        ]
        changes.sort(key=lambda change: -change["energy_kwh"])  # type: ignore[operator]
        rows = int(differences.any(axis=1).sum())
        message = f"{rows:,} of {len(values):,} rows changed; the result passes the AC power flow"
        return Repair(True, message, self._study.schedule.frame(), rows, changes)

    def _refusal(self, impossible: bool) -> Repair:
        """Name the limit that the nearest miss still breaks, and any limit of the units that stands in the way."""
        study, bounds, cuts = self._study, (self._low, self._high), self._cuts_by_row()
        worst = conclude(study, Scan(study)).violations[0]
        reason = "no schedule passes: with every column moved as far as helps"
        if not impossible:
            reason = f"none was found in {MAX_ROUNDS} rounds, though one may exist: in the last try"
        elif any(lever.spec for lever in self.levers):
            for relaxed in RULES:
                without = nearest(study, self.levers, bounds, cuts, [rule for rule in RULES if rule != relaxed])
                if without and not without.missed:
                    reason = f"no schedule passes: because of the units' {_RULE_NAMES[relaxed]}"
                    break
        self._apply(self.original)
        return Repair(False, f"{reason}, {worst.message} at {when(study.schedule, worst.worst_at)}")
