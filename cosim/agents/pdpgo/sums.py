"""Sums that go round the ring under a one-time pad, so that no agent learns another's share.

A number is two 64-bit words, its whole part and its fraction, which add up exactly and wrap around.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grid_models.arrays import Array

Words = NDArray[np.int64]
#: Leaves room for the fractions of 32,000 agents.
_FRACTION = 2.0**48
#: The result does not depend on the pad, so it need not be seeded.
_ENTROPY = np.random.default_rng()


def pad(shape: tuple[int, ...]) -> Words:
    return _ENTROPY.bit_generator.random_raw((2, *shape)).view(np.int64)


def add(words: Words, values: ArrayLike) -> Words:
    parts = np.empty(words.shape)
    np.floor(values, out=parts[0])
    np.multiply(np.subtract(values, parts[0]), _FRACTION, out=parts[1])
    return words + parts.astype(np.int64)


def total(words: Words, pad: Words) -> Array:
    whole, fraction = words - pad
    return whole + fraction / _FRACTION
