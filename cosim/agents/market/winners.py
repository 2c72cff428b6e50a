"""The combinatorial winner selection of Kosak et al., section IV-B."""

from functools import cache

import numpy as np

from grid_models.arrays import Array, Positions

#: All combinations of this many proposals are compared.
COMBINED = 8


def best_combination(
    change_kw: Array, violation_kw: Array, costs: Array, remaining_kw: Array, chances: Array
) -> Positions:
    """The proposals that together gain most, then violate the reserves least, then cost least.

    They come best first. Of more than `COMBINED`, the first ones win outright for as long as they overshoot nowhere.
    """
    sure = 0
    if len(change_kw) > COMBINED:
        left_kw = remaining_kw - np.cumsum(change_kw, axis=0)
        harmless = ((left_kw * remaining_kw >= -1e-9) & (np.abs(left_kw) <= np.abs(remaining_kw) + 1e-9)).all(axis=1)
        sure = min(int(np.append(harmless, False).argmin()), len(change_kw) - COMBINED)
    open_ones = slice(sure, sure + COMBINED)
    choices = _subsets(len(change_kw[open_ones]))[0 if sure else 1 :]
    misses_kw = np.abs(remaining_kw - change_kw[:sure].sum(axis=0) - choices @ change_kw[open_ones]) @ chances
    best = np.flatnonzero(misses_kw <= misses_kw.min() + 1e-9)
    order = np.lexsort((choices[best] @ costs[open_ones], (choices[best] @ violation_kw[open_ones]).round(9)))
    return np.concatenate([np.arange(sure), sure + np.flatnonzero(choices[best[order[0]]])])


@cache
def _subsets(count: int) -> Array:
    """A row of ones and zeros for each, the empty one first."""
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(float)
