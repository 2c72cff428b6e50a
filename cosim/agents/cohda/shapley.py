"""Shapley values: exact for a small coalition, and from sampled orders of joining for a large one."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from grid_models.arrays import Array, Flags

MOST_EXACT = 10
#: About this many subsets are valued when sampling.
_SUBSETS = 8000

#: Given a row of members for each subset, their worths.
Worth = Callable[[Flags], Array]


def shares(worth: Worth, kinds: Sequence[int], seed: int) -> Array:
    """They add up to 1. Members of the same kind get the same."""
    values = exact(worth, len(kinds)) if len(kinds) <= MOST_EXACT else sampled(worth, len(kinds), seed)
    _, groups = np.unique(kinds, return_inverse=True)
    values = (np.bincount(groups, values) / np.bincount(groups))[groups]
    return values / values.sum() if values.sum() > 1e-12 else np.full(len(kinds), 1 / len(kinds))


def exact(worth: Worth, count: int) -> Array:
    numbers, bits = np.arange(2**count)[:, None], 1 << np.arange(count)
    subsets = (numbers & bits) > 0
    worths = worth(subsets)
    weights = np.array([1 / count / math.comb(count - 1, size) for size in range(count)] + [0.0])[subsets.sum(axis=1)]
    return weights @ (worths[numbers | bits] - worths[numbers])


def sampled(worth: Worth, count: int, seed: int) -> Array:
    """Each drawn order is used in all its rotations, so that every member joins equally often at every place."""
    random = np.random.default_rng(seed)
    orders = [random.permutation(count) for _ in range(max(_SUBSETS // count**2, 1))]
    places = np.array([(order + shift) % count for order in orders for shift in range(count)])
    subsets = places[:, None] < np.arange(count + 1)[:, None]
    gains = np.diff(worth(subsets.reshape(-1, count)).reshape(len(places), -1), axis=1)
    return np.take_along_axis(gains, places, axis=1).mean(axis=0)
