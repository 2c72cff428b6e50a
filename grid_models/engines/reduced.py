"""A three-phase grid reduced to the terminals that carry power.

Between them the grid is linear, so every voltage and current is its value without load plus a matrix times the
terminals' currents. That is exact, and a step iterates on the terminals alone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from grid_models.arrays import Array, Flags, Positions

Phasors = NDArray[np.complex128]

_TOLERANCE, _MOST_ITERATIONS = 1e-10, 60
_TURN = np.exp(2j * np.pi / 3 * np.arange(3))


class State(NamedTuple):
    """A row for each case."""

    voltages_v: Phasors  #: by bus and phase
    loadings: Phasors  #: currents over their ratings, by branch, side and phase
    source_a: Phasors  #: by phase


class Results(NamedTuple):
    converged: Flags
    voltages_pu: Phasors
    unbalance_percent: Array
    loading_percent: Array
    source_va: Phasors


class ReducedGrid:
    def __init__(self, probed: State, terminals: Positions, probe_va: float, rated_v: Array, source: int) -> None:
        """`probed` is the grid without load, and then with `probe_va` at each terminal alone.

        A terminal is three times a bus's position plus its phase.
        """
        count = len(terminals)
        voltages_v = probed.voltages_v.reshape(count + 1, -1)
        currents_a = np.conj(probe_va / voltages_v[1 + np.arange(count), terminals])

        def linear(values: Phasors) -> Phasors:
            flat = values.reshape(count + 1, -1)
            return np.vstack([flat[:1], (flat[1:] - flat[0]) / currents_a[:, None]])

        self._terminals = linear(voltages_v[:, terminals])
        self._voltages = linear(probed.voltages_v / rated_v[:, None])
        self._source = linear(np.hstack([probed.source_a, probed.voltages_v[:, source]]))
        # Lines in series carry the same current.
        loadings = linear(probed.loadings)
        marks = (np.random.default_rng(0).random(count + 1) @ loadings).round(11)
        _, distinct, columns = np.unique(marks, return_index=True, return_inverse=True)
        self._loadings = np.ascontiguousarray(loadings[:, distinct])
        groups, self._branches = np.unique(np.sort(columns.reshape(-1, 6)), axis=0, return_inverse=True)
        self._groups = groups.T

    def solve(self, powers_va: Phasors) -> Results:
        """Each terminal's power into the grid. A case stops when it has converged, so none depends on another."""
        currents = np.ones((len(powers_va), 1 + powers_va.shape[1]), complex)
        idle_v, ohms = self._terminals[0], self._terminals[1:]
        open_ones, voltages_v = np.arange(len(powers_va)), np.broadcast_to(idle_v, powers_va.shape)
        limit_v = _TOLERANCE * np.abs(idle_v).max(initial=0.0)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                currents_a = np.conj(powers_va / voltages_v)
                voltages_v, before_v = idle_v + currents_a @ ohms, voltages_v
                done = np.abs(voltages_v - before_v).max(axis=1, initial=0.0) <= limit_v
                if done.any():
                    currents[open_ones[done], 1:] = currents_a[done]
                    open_ones, voltages_v, powers_va = open_ones[~done], voltages_v[~done], powers_va[~done]
                    if not len(open_ones):
                        break
            converged = np.ones(len(currents), bool)
            converged[open_ones] = False
            voltages_pu = (currents @ self._voltages).reshape(len(currents), -1, 3)
            sequences = np.abs(voltages_pu.reshape(-1, 3) @ np.array([_TURN.conj(), _TURN]).T)
            unbalance = (100 * sequences[:, 0] / sequences[:, 1]).reshape(len(currents), -1)
        loadings = 100 * np.abs(currents @ self._loadings)[:, self._groups].max(axis=1, initial=0.0)
        source = currents @ self._source
        source_va = (source[:, 3:] * source[:, :3].conj()).sum(axis=1)
        return Results(converged, voltages_pu, unbalance, loadings[:, self._branches], source_va)
