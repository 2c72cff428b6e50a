"""The schedule nearest to the original under linear grid constraints and the units' own limits."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.validation.repair.cuts import Cuts
from cosim.validation.repair.levers import Lever
from cosim.validation.study import Study
from grid_models.engines import Array
from grid_models.program import Program
from grid_models.units.constraints import RULES, constrain_unit, lowest_running_kw

#: What a kW beyond a grid limit costs against a kW of change. Limits are soft, so that a nearest miss exists.
_PENALTY = 1e4
_TIME_LIMIT_S = 10.0
DECIMALS = 6


class Nearest(NamedTuple):
    values: Array  #: rows by levers
    missed: bool  #: whether a linear constraint is still broken


def nearest(
    study: Study,
    levers: Sequence[Lever],
    bounds: tuple[Array, Array],
    cuts: Mapping[int, Sequence[Cuts]],
    rules: Collection[str] = RULES,
    anchors: Sequence[tuple[Array, float]] = (),
    commitment: Array | None = None,
) -> Nearest | None:
    """Least energy changed, as the grid sees it. None if the units' limits alone cannot be met.

    `cuts` are by row. `anchors` are further schedules to stay near, each with its weight against the original's.
    With a `commitment`, units are on and off as in that schedule, which leaves a plain LP.
    """
    original = np.column_stack([lever.original for lever in levers])
    lengths = study.schedule.lengths_s / study.schedule.lengths_s.mean()
    program, columns, on = Program(), np.full(original.shape, -1), {}
    constrained = np.array(sorted(cuts), int)
    for position, lever in enumerate(levers):
        rows = np.arange(len(original)) if lever.spec else constrained  # a unit's limits tie its rows together
        low, high = (bound[rows, position] for bound in bounds)
        columns[rows, position] = values = program.variables(len(rows), low, high)
        for anchor, weight in ((original, 1.0), *anchors):
            cost = weight * lever.weight * lengths[rows]
            up, down = (program.variables(len(rows), 0, np.inf, cost) for _ in range(2))
            program.constrain(anchor[rows, position], anchor[rows, position], (1, values), (-1, up), (1, down))
        if lever.spec:
            heat_demand_kw = study.heat_demand_kw.get(str(lever.entry.unit))
            on[position] = constrain_unit(
                program, lever.spec, study.schedule.lengths_s, values, heat_demand_kw, rules, study.schedule.times_s[0]
            )
            if commitment is not None:
                runs = commitment[:, position] > 0 if lever.spec.charge_max_kw else commitment[:, position] != 0
                program.constrain(runs, runs, (1, on[position]))
    misses = [np.empty(0, int)]
    for row, each in [(at, one) for at in constrained for one in cuts[at]]:
        misses.append(program.variables(len(each.room), 0, np.inf, _PENALTY * lengths[row]))
        program.constrain(
            -np.inf, each.room, (each.slopes, np.tile(columns[row], (len(each.room), 1))), (-1, misses[-1])
        )

    solution = program.minimise(_TIME_LIMIT_S)
    if solution is None:
        return None
    found = np.where(columns >= 0, solution[columns].round(DECIMALS), original)
    for position, running in on.items():  # a solver's "whole" is only nearly so
        spec = levers[position].spec
        assert spec
        if not spec.charge_max_kw:
            size_kw = np.clip(spec.sign * found[:, position], lowest_running_kw(spec), spec.p_max_kw)
            found[:, position] = spec.sign * size_kw * (solution[running] > 0.5)
    unchanged = np.abs(found - original) <= 10.0**-DECIMALS
    return Nearest(np.where(unchanged, original, found) + 0.0, bool((solution[np.concatenate(misses)] > 1e-6).any()))
