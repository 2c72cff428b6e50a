"""Commit units by their cost at full load, and share the demand among them at equal marginal cost."""

import math
from collections.abc import Mapping, Sequence

from cosim.agents.interface import Problem, UnitStatus
from cosim.agents.reach import Offer, after_period, offer_of

_TINY = 1e-6


class MeritOrder:
    def plan(self, problem: Problem) -> dict[str, list[float]]:
        units = dict(sorted(problem.units.items(), key=lambda item: _full_load_cost(item[1])))
        plan: dict[str, list[float]] = {name: [] for name in units}
        for period in range(problem.horizon):
            offers = {name: offer for name, unit in units.items() if (offer := offer_of(unit, problem.period_s))}
            chosen = _commit(offers, problem.demand_kw[period], problem.reserve_up_kw)
            chosen += _needed_soon(units, offers, chosen, problem.demand_kw[period:], problem.period_s)
            powers_kw = _share({name: offers[name] for name in chosen}, problem.demand_kw[period])
            for name, unit in units.items():
                plan[name].append(powers_kw.get(name, 0.0))
                units[name] = after_period(unit, plan[name][-1], problem.period_s)
        return plan


def _full_load_cost(unit: UnitStatus) -> float:
    return unit.spec.cost.per_hour(unit.spec.p_max_kw) / unit.spec.p_max_kw


def _commit(offers: Mapping[str, Offer], demand_kw: float, reserve_kw: float) -> list[str]:
    """In order, until demand and reserve are covered. A minimum may overshoot only if that is the lesser miss."""
    chosen = [name for name, offer in offers.items() if offer.must_run]
    low_kw, high_kw = sum(offers[n].low_kw for n in chosen), sum(offers[n].high_kw for n in chosen)
    for name, offer in offers.items():
        needed = high_kw < demand_kw + reserve_kw - _TINY
        if not offer.must_run and needed and low_kw + offer.low_kw <= demand_kw + _TINY:
            chosen.append(name)
            low_kw, high_kw = low_kw + offer.low_kw, high_kw + offer.high_kw
    taken = set(chosen)
    spare = min((name for name in offers if name not in taken), key=lambda name: offers[name].low_kw, default=None)
    if spare is not None and high_kw < demand_kw and low_kw + offers[spare].low_kw - demand_kw < demand_kw - high_kw:
        chosen.append(spare)
    return chosen


def _needed_soon(
    units: Mapping[str, UnitStatus],
    offers: Mapping[str, Offer],
    chosen: list[str],
    demand_kw: Sequence[float],
    period_s: float,
) -> list[str]:
    """Running units that must not stop, because the horizon needs them before their minimum down time is over."""
    kept, running = list[str](), set(chosen)
    for ahead, later_kw in enumerate(demand_kw[1:], 1):
        capacity_kw, locked = 0.0, []
        for name, unit in units.items():
            off_for_s = ahead * period_s + (0.0 if unit.setpoint_kw else unit.held_for_s)
            if name in running or (unit.available and off_for_s + _TINY >= unit.spec.min_down_s):
                capacity_kw += unit.spec.p_max_kw
            elif unit.setpoint_kw and name in offers:
                locked.append(name)
        for name in locked:
            if capacity_kw < later_kw - _TINY:
                kept.append(name)
                running.add(name)
                capacity_kw += units[name].spec.p_max_kw
    return kept


def _share(offers: Mapping[str, Offer], demand_kw: float) -> dict[str, float]:
    """Bisect the marginal cost. Units whose cost is linear at that price take the rest in merit order."""

    def at_price(price: float) -> dict[str, float]:
        powers_kw = {}
        for name, offer in offers.items():
            margin = price - offer.cost.linear
            ideal_kw = margin / (2 * offer.cost.quadratic) if offer.cost.quadratic else math.copysign(math.inf, margin)
            powers_kw[name] = min(max(ideal_kw, offer.low_kw), offer.high_kw)
        return powers_kw

    cheap = min((offer.cost.linear for offer in offers.values()), default=0.0) - 1
    dear = max((o.cost.linear + 2 * o.cost.quadratic * o.high_kw for o in offers.values()), default=0.0) + 1
    for _ in range(45):
        middle = (cheap + dear) / 2
        cheap, dear = (middle, dear) if sum(at_price(middle).values()) <= demand_kw else (cheap, middle)
    powers_kw = at_price(cheap)
    rest_kw = max(demand_kw - sum(powers_kw.values()), 0.0)
    for name, most_kw in at_price(dear).items():
        more_kw = min(rest_kw, most_kw - powers_kw[name])
        powers_kw[name], rest_kw = min(powers_kw[name] + more_kw, most_kw), rest_kw - more_kw
    return powers_kw
