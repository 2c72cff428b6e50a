"""The central references of van Leeuwen et al., section V: the least losses, from every device's model."""

import numpy as np

from cosim.agents.flexibility import Flexibility
from cosim.agents.local_pricing.feeder import Feeder
from grid_models.arrays import Array
from grid_models.program import Columns, Objective, Program

_TINY = 1e-6


def optimum_kw(
    feeder: Feeder, model: Flexibility, fixed_kw: Array, bounds_kw: Array, decided: int, time_limit_s: float
) -> Array:
    """By period and unit. Only the first `decided` periods are kept to whole choices, as the rest are planned again.

    Minimum powers, minimum times and ramps are met afterwards, by the nearest schedule that can be run.
    """
    is_pv = np.array([unit.spec.curtailed for unit in model.units], bool)
    for whole_periods in (0, decided):
        fed_kw, drawn_kw = _solve(feeder, model, fixed_kw, bounds_kw, whole_periods, time_limit_s)
        partly_kw = np.minimum(fed_kw, np.where(is_pv, model.high_kw - fed_kw, drawn_kw))
        if partly_kw[:decided].max(initial=0.0) < _TINY:
            break
    return model.follow(fed_kw - drawn_kw)[0]


def _solve(
    feeder: Feeder, model: Flexibility, fixed_kw: Array, bounds_kw: Array, whole_periods: int, time_limit_s: float
) -> tuple[Array, Array]:
    program, shape = Program(), model.low_kw.shape
    most_fed_kw, most_drawn_kw = np.maximum(model.high_kw, 0.0), np.maximum(-model.low_kw, 0.0)
    is_pv, stores = np.array([unit.spec.curtailed for unit in model.units], bool), np.isfinite(model.capacity_kwh)

    def variables(low: Array | float, high: Array | float, where: np.ndarray, whole: bool = False) -> Columns:
        columns, where = np.full(shape, -1), np.broadcast_to(where, shape)
        low, high = (np.broadcast_to(each, shape)[where] for each in (low, high))
        columns[where] = program.variables(int(where.sum()), low, high, whole=whole)
        return columns

    def constrain(
        where: np.ndarray, low: Array | float, high: Array | float, *terms: tuple[Array | float, Columns]
    ) -> None:
        def flat(values: Array | Columns | float) -> np.ndarray:
            return np.broadcast_to(values, shape)[np.broadcast_to(where, shape)]

        program.constrain(flat(low), flat(high), *((flat(factor), flat(columns)) for factor, columns in terms))

    fed, drawn = variables(0, most_fed_kw, most_fed_kw > 0), variables(0, most_drawn_kw, most_drawn_kw > 0)
    decides = (np.arange(shape[0]) < whole_periods)[:, None] & (most_fed_kw > 0)
    feeding = variables(0, 1, decides, whole=True)
    constrain(decides, np.where(is_pv, 0.0, -np.inf), 0, (1, fed), (-most_fed_kw, feeding))
    constrain(decides & ~is_pv, -np.inf, most_drawn_kw, (1, drawn), (most_drawn_kw, feeding))

    content, outside = variables(-np.inf, np.inf, stores), variables(0, np.inf, stores)
    known_kwh = -model.drained_kwh
    known_kwh[0] += model.kept[0] * model.present.content_kwh
    before = np.vstack([np.full(shape[1], -1), content[:-1]])
    flows = (-model.per_fed * model.hours, fed), (model.per_drawn * model.hours, drawn)
    constrain(stores, known_kwh, known_kwh, (1, content), (-model.kept * (model.kept > _TINY), before), *flows)
    constrain(stores & (model.least_kwh > -1e12), model.least_kwh, np.inf, (1, content), (1, outside))
    constrain(stores & (model.most_kwh < 1e12), -np.inf, model.most_kwh, (1, content), (-1, outside))

    scales = np.array([place.scale for place in feeder.units.values()])
    own = np.array([place.point for place in feeder.units.values()]) == np.arange(len(feeder.points))[:, None]
    over, under = (program.variables(fixed_kw.size, 0, np.inf).reshape(fixed_kw.shape) for _ in range(2))
    for at, weights in enumerate(feeder.with_those_below(own * scales)):
        low_kw, high_kw = bounds_kw[:, at] - feeder.with_those_below(fixed_kw)[at]
        program.constrain(low_kw, high_kw, (weights, fed), (-weights, drawn), (-1, over[at]), (1, under[at]))

    cells = np.array([unit.spec.cells is not None for unit in model.units], bool)
    losses: Objective = [
        (scales * np.where(is_pv, -1.0, (-model.per_fed - 1) * cells), fed),
        (scales * (1 + model.per_drawn) * cells, drawn),
    ]
    goals: list[Objective] = [[(1, outside)], [(1, over[:, 0]), (1, under[:, 0])], [(1, over), (1, under)], losses]
    if (solution := program.minimise_in_order(goals, time_limit_s)) is None:
        raise TimeoutError("HiGHS found no schedule in time; raise `time_limit`")
    return solution[fed] * (fed >= 0), solution[drawn] * (drawn >= 0)
