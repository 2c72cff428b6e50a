"""A mixed-integer linear program, built from arrays and solved by HiGHS."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

Columns = NDArray[np.intp]
#: A sum of terms, each a factor and columns; -1 is none.
Objective = list[tuple[ArrayLike, Columns]]


class Program:
    def __init__(self) -> None:
        self._columns: list[Any] = []  # lower, upper, cost and integrality of each block
        self._rows: list[Any] = []  # lower and upper
        self._entries: list[Any] = []  # row, column and coefficient
        self._column_count = self._row_count = 0

    def variables(
        self, count: int, low: ArrayLike, high: ArrayLike, cost: ArrayLike = 0.0, whole: bool = False
    ) -> Columns:
        self._columns.append([np.broadcast_to(np.asarray(each, float), count) for each in (low, high, cost, whole)])
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def constrain(self, low: ArrayLike, high: ArrayLike, *terms: tuple[ArrayLike, Columns]) -> None:
        """One row for each row of the terms' columns. A term has one column a row, or several; -1 is none."""
        count = len(terms[0][1])
        rows = np.arange(self._row_count, self._row_count + count)
        for coefficients, columns in terms:
            spread = np.broadcast_arrays(rows.reshape(-1, *[1] * (columns.ndim - 1)), columns, np.asarray(coefficients))
            self._entries.append([each[(spread[1] >= 0) & (spread[2] != 0)] for each in spread])
        self._rows.append([np.broadcast_to(np.asarray(each, float), count) for each in (low, high)])
        self._row_count += count

    def minimise(self, time_limit_s: float) -> NDArray[np.float64] | None:
        """The best solution found within the time; without one by then, the first found in thirty times as long."""
        return _solve(self._solver(), time_limit_s)

    def minimise_in_order(self, goals: Sequence[Objective], time_limit_s: float) -> NDArray[np.float64] | None:
        """Each goal without giving up anything of those before it. The variables' own costs do not count."""
        solver, best, everything = self._solver(), None, np.arange(self._column_count, dtype=np.int32)
        for goal in goals:
            costs = np.zeros(self._column_count + 1)
            for factors, columns in goal:
                np.add.at(costs, columns, np.broadcast_to(factors, columns.shape))
            solver.changeColsCost(self._column_count, everything, costs[:-1])
            if best is not None and any(block[3].any() for block in self._columns):
                solver.setSolution(self._column_count, everything, best)
            if (solution := _solve(solver, time_limit_s / len(goals))) is None:
                break
            best, used = solution, everything[costs[:-1] != 0]
            reached = float(costs[:-1] @ best)
            solver.addRow(-np.inf, reached + 1e-6 + 1e-9 * abs(reached), len(used), used, costs[used])
        return best

    def _solver(self) -> Any:
        low, high, cost, whole = map(np.concatenate, zip(*self._columns, strict=True))
        rows, columns, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = scipy.sparse.csc_matrix((coefficients, (rows, columns)), (self._row_count, self._column_count))
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_lower_, model.col_upper_, model.col_cost_ = low, high, cost
        model.row_lower_, model.row_upper_ = map(np.concatenate, zip(*self._rows, strict=True))
        model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        if whole.any():
            model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in whole]
        solver = highspy.Highs()
        for option, value in (("output_flag", False), ("mip_rel_gap", 1e-3)):
            solver.setOptionValue(option, value)
        solver.passModel(model)
        return solver


def _solve(solver: Any, time_limit_s: float) -> NDArray[np.float64] | None:
    solver.setOptionValue("time_limit", solver.getRunTime() + time_limit_s)
    solver.run()
    if solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit and not _has_solution(solver):
        solver.setOptionValue("time_limit", 30 * time_limit_s)
        solver.setOptionValue("mip_max_improving_sols", 1)
        solver.run()
    return np.array(solver.getSolution().col_value) if _has_solution(solver) else None


def _has_solution(solver: Any) -> bool:
    return solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible


def earlier(columns: Columns) -> Columns:
    """The column of the row before, and none for the first."""
    return np.concatenate([[-1], columns[:-1]])
