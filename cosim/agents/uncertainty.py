"""The uncertainty of Dibangoye et al., section 3.2, as `pdpgo` and `central` both take it."""

from collections.abc import Mapping

import numpy as np

from cosim.agents.interface import Problem
from grid_models.arrays import Array

#: What a kWh that a breakdown leaves unserved costs by default, in the units' mean price at full load.
LOST_LOAD_PRICES = 100.0


def demand_outcomes(problem: Problem, outcomes: Mapping[float, float]) -> tuple[Array, Array]:
    """The demand and its chance, for each period and outcome. Periods are independent.

    The main outcome comes first: the most likely one, and in the first period the one nearest to what is measured.
    """
    factors, chances = np.array(sorted((outcomes or {1.0: 1.0}).items(), key=lambda item: -item[1])).T
    demand_kw, all_chances = np.outer(problem.demand_kw, factors), np.tile(chances, (problem.horizon, 1))
    now_kw = problem.demand_kw[0] + sum(group.error_now_kw for group in problem.top.walk())
    order = np.argsort(np.abs(demand_kw[0] - now_kw), kind="stable")
    demand_kw[0], all_chances[0] = demand_kw[0, order], chances[order]
    return demand_kw, all_chances
