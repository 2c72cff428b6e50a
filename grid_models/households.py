"""Synthetic household load profiles: a base load, a fridge, and appliances used at random."""

import numpy as np
from numpy.typing import NDArray

MINUTES_PER_DAY = 1440

#: How likely an appliance is to be switched on in each hour of the day, relative to the others.
_ACTIVITY = np.array([1, 1, 1, 1, 1, 1, 3, 8, 9, 9, 7, 7, 6, 4, 5, 7, 10, 11, 13, 11, 10, 9, 7, 3], float)
#: Power in kW, shortest and longest use in minutes, and uses per day.
_APPLIANCES = (
    (0.25, 40, 180, 4.0),  # lights and screens
    (2.0, 2, 5, 4.0),  # kettle
    (2.2, 15, 45, 1.2),  # cooker
    (0.9, 40, 90, 0.8),  # washing machine, dishwasher
    (8.0, 4, 8, 0.5),  # electric shower
)


def synthetic_profiles_kw(households: int, seed: int) -> NDArray[np.float64]:
    """One day in minutes by households. Row m holds from minute m after midnight."""
    random = np.random.default_rng(seed)
    minutes = np.arange(MINUTES_PER_DAY)
    profiles = np.empty((MINUTES_PER_DAY, households))
    for profile in profiles.T:
        fridge_on = (minutes + random.integers(60)) % 60 < 20
        profile[:] = random.uniform(0.04, 0.12) + 0.1 * fridge_on
        for power_kw, shortest, longest, uses in _APPLIANCES:
            for hour in random.choice(24, random.poisson(uses), p=_ACTIVITY / _ACTIVITY.sum()):
                used = 60 * hour + random.integers(60) + np.arange(random.integers(shortest, longest))
                profile[used % MINUTES_PER_DAY] += power_kw
    return profiles
