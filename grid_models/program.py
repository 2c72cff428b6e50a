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

_TANGENTS, _REFINEMENTS = 16, 20


class Program:
    def __init__(self) -> None:
        self._columns: list[Any] = []  # lower, upper, cost and integrality of each block
        self._rows: list[Any] = []  # lower and upper
        self._entries: list[Any] = []  # row, column and coefficient
        self._parabolas: list[Any] = []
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

    def above_parabola(
        self, costs: Columns, factor: float, values: Columns, on: Columns, low: float, high: float
    ) -> None:
        """Each cost is at least `factor` times its value squared, which is 0 unless `on`, and else from low to high.

        HiGHS takes no parabola together with whole numbers. Tangents stand in, and `minimise_in_order` adds more.
        """
        for touching in np.linspace(low, high, _TANGENTS):
            offset = factor * touching**2
            self.constrain(-offset * (on < 0), np.inf, (1, costs), (-2 * factor * touching, values), (offset, on))
        self._parabolas.append((costs, np.full(len(costs), factor), values))

    def minimise_in_order(self, goals: Sequence[Objective], time_limit_s: float) -> NDArray[np.float64] | None:
        """Each goal without giving up anything of those before it, which are never below 0.

        The variables' own costs do not count.
        """
        solver, best, everything = self._solver(), None, np.arange(self._column_count, dtype=np.int32)
        costs = np.zeros((len(goals), self._column_count + 1))
        for row, goal in zip(costs, goals, strict=True):
            for factors, columns in goal:
                np.add.at(row, columns, np.broadcast_to(factors, columns.shape))
        costs, first_row = costs[:, :-1], self._row_count
        for row in costs[:-1]:
            solver.addRow(-np.inf, 0.0, np.count_nonzero(row), everything[row != 0], row[row != 0])
        solver.changeColsCost(self._column_count, everything, costs[-1])
        # Mostly the earlier goals can all be 0, and one solve does.
        if (best := _solve(solver, time_limit_s / 2, insist=False)) is None:
            for number in range(len(goals) - 1):
                solver.changeRowBounds(first_row + number, -np.inf, np.inf)
            for number, row in enumerate(costs):
                solver.changeColsCost(self._column_count, everything, row)
                if best is not None and self._whole().size:
                    solver.setSolution(self._column_count, everything, best)
                if (solution := _solve(solver, time_limit_s / 2 / len(goals))) is None:
                    return best
                best, reached = solution, float(row @ solution)
                if number < len(goals) - 1:
                    solver.changeRowBounds(first_row + number, -np.inf, reached + 1e-6 + 1e-9 * abs(reached))
        return self._refined(solver, best) if self._parabolas and best is not None else best

    def _whole(self) -> NDArray[np.int32]:
        return np.flatnonzero(np.concatenate([block[3] for block in self._columns])).astype(np.int32)

    def _refined(self, solver: Any, best: NDArray[np.float64]) -> NDArray[np.float64]:
        """With the whole numbers fixed, tangents at the solution until it lies on the parabolas."""
        whole, (costs, factors, values) = self._whole(), map(np.concatenate, zip(*self._parabolas, strict=True))
        solver.changeColsBounds(len(whole), whole, best[whole].round(), best[whole].round())
        solver.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
        for _ in range(_REFINEMENTS):
            squares = factors * best[values] ** 2
            below = np.flatnonzero(squares - best[costs] > 1e-7 + 1e-11 * squares)
            columns = np.column_stack([costs[below], values[below]]).ravel().astype(np.int32)
            slopes = np.column_stack([np.ones(len(below)), -2 * factors[below] * best[values[below]]]).ravel()
            starts = 2 * np.arange(len(below), dtype=np.int32)
            solver.addRows(
                len(below), -squares[below], np.full(len(below), np.inf), len(columns), starts, columns, slopes
            )
            if not len(below) or (solution := _solve(solver, np.inf)) is None:
                break
            best = solution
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


def _solve(solver: Any, time_limit_s: float, insist: bool = True) -> NDArray[np.float64] | None:
    continuous = solver.getInfo().mip_node_count < 0  # only then does the clock go on from the solve before
    solver.setOptionValue("time_limit", time_limit_s + solver.getRunTime() * continuous)
    solver.run()
    if insist and solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit and not _has_solution(solver):
        solver.setOptionValue("time_limit", 30 * time_limit_s)
        solver.setOptionValue("mip_max_improving_sols", 1)
        solver.run()
    return np.array(solver.getSolution().col_value) if _has_solution(solver) else None


def _has_solution(solver: Any) -> bool:
    return solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible


def earlier(columns: Columns) -> Columns:
    """The column of the row before, and none for the first."""
    return np.concatenate([[-1], columns[:-1]])
