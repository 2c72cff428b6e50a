"""Synthetic weather for 52 degrees north, and the heat that a house needs in it. Values hold for 15 minutes."""

import math
import random
from datetime import datetime

import numpy as np

from grid_models.arrays import Array
from grid_models.profile import Profile

_SLOT_S, _SLOTS_PER_DAY = 900, 96
_LATITUDE = math.radians(52)
#: The share of a clear sky's power that gets through on average.
_USUAL_CLEARNESS = 0.65
#: The hour, its spread and the share of the day's hot water: showers, lunch, and the dishes.
_DRAWS = ((7.0, 0.7, 0.45), (12.5, 1.0, 0.15), (19.5, 1.2, 0.4))


def synthetic(kind: str, start: datetime, until_s: float, seed: int) -> Profile:
    """`sun` and `usual-sun` are per kW of PV, and `temperature` is in Celsius. The clock of `start` is solar time."""
    times_s, hours, days = _slots(start, until_s)
    seasons = 2 * np.pi * (days - start.replace(month=1, day=1).toordinal()) / 365.25
    draws = {day: random.Random(f"weather/{seed}/{day}") for day in np.unique(days).tolist()}
    by_day = {day: [each.random() for _ in range(3)] for day, each in draws.items()}
    clearness, warmth, phase = np.array([by_day[day] for day in days.tolist()]).T
    if kind == "temperature":
        values = 9.5 - 8 * np.cos(seasons - 0.3) - 3 * np.cos(2 * np.pi * (hours - 3) / 24) + 8 * (warmth - 0.5)
    else:
        declination = math.radians(-23.44) * np.cos(seasons + 0.17)
        height = math.sin(_LATITUDE) * np.sin(declination)
        height -= math.cos(_LATITUDE) * np.cos(declination) * np.cos(2 * np.pi * hours / 24)
        share = _USUAL_CLEARNESS + 0.5 * (clearness - 0.5) + 0.1 * np.sin(2 * np.pi * (hours / 5 + phase))
        values = np.maximum(height, 0.0) * (share if kind == "sun" else _USUAL_CLEARNESS)
    return Profile(tuple(times_s.tolist()), tuple(values.round(5).tolist()))


def house_demand_kw(
    outdoor_c: Profile,
    loss_kw_per_k: float,
    indoor_c: float,
    hot_water_kwh: float,
    start: datetime,
    until_s: float,
    seed: str,
) -> Profile:
    """What its walls lose, and three draws of hot water a day, each over half an hour."""
    times_s, _, days = _slots(start, until_s)
    outdoors_c = np.array([outdoor_c.at(time_s + _SLOT_S / 2) for time_s in times_s.tolist()])
    water_kw = np.zeros((days[-1] - days[0] + 1, _SLOTS_PER_DAY))
    for day, slots_kw in enumerate(water_kw, int(days[0])):
        draw = random.Random(f"water/{seed}/{day}")
        for hour, spread, share in _DRAWS:
            slot = min(max(round(4 * draw.gauss(hour, spread)), 0), _SLOTS_PER_DAY - 2)
            slots_kw[slot : slot + 2] += 2 * share * hot_water_kwh * draw.uniform(0.6, 1.4)
    first = int(_since_midnight_s(start) // _SLOT_S)
    demand_kw = loss_kw_per_k * np.maximum(indoor_c - outdoors_c, 0.0) + water_kw.ravel()[first : first + len(days)]
    return Profile(tuple(times_s.tolist()), tuple(demand_kw.round(5).tolist()))


def _since_midnight_s(start: datetime) -> float:
    return (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


def _slots(start: datetime, until_s: float) -> tuple[Array, Array, np.ndarray]:
    """Each one's start in the run, the hour of its middle, and its day's number."""
    midnight_s = _since_midnight_s(start)
    slots = np.arange(midnight_s // _SLOT_S, (midnight_s + until_s) // _SLOT_S + 1).astype(int)
    return slots * _SLOT_S - midnight_s, (slots % _SLOTS_PER_DAY + 0.5) / 4, start.toordinal() + slots // _SLOTS_PER_DAY
