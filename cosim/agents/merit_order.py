"""Commit units by their cost at full load, and share the demand among them at equal marginal cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cosim.agents.interface import Problem, UnitStatus
from grid_models.units.spec import Curve
from grid_models.units.store import HeatStore

#: A store is planned between these shares, which leaves room for what the plan cannot know.
_STORE_LOW, _STORE_HIGH = 0.1, 0.9
_TINY = 1e-6


@dataclass(frozen=True)
class _Offer:
    """What a unit can do in one period if it runs."""

    low_kw: float
    high_kw: float
    must_run: bool
    cost: Curve


class MeritOrder:
    def plan(self, problem: Problem) -> dict[str, list[float]]:
        units = dict(sorted(problem.units.items(), key=lambda item: _full_load_cost(item[1])))
        plan: dict[str, list[float]] = {name: [] for name in units}
        for period in range(problem.horizon):
            offers = {name: offer for name, unit in units.items() if (offer := _offer(unit, problem.period_s))}
            chosen = _commit(offers, problem.demand_kw[period])
            chosen += _needed_soon(units, offers, chosen, problem.demand_kw[period:], problem.period_s)
            powers_kw = _share({name: offers[name] for name in chosen}, problem.demand_kw[period])
            for name, unit in units.items():
                plan[name].append(powers_kw.get(name, 0.0))
                units[name] = after_period(unit, plan[name][-1], problem.period_s)
        return plan


def after_period(unit: UnitStatus, p_kw: float, period_s: float) -> UnitStatus:
    """The unit once it has delivered `p_kw` for one period."""
    store_kwh = unit.store_kwh
    if unit.spec.heat and store_kwh is not None:
        store = HeatStore(unit.spec.heat, store_kwh)
        store.advance(period_s, unit.spec.heat_kw(p_kw), unit.heat_demand_kw[0])
        store_kwh = store.content_kwh
    held_for_s = period_s + (unit.held_for_s if (p_kw > 0) == (unit.setpoint_kw > 0) else 0.0)
    demand_kw = unit.heat_demand_kw[1:] or unit.heat_demand_kw
    return replace(
        unit,
        p_kw=p_kw,
        setpoint_kw=p_kw,
        held_for_s=held_for_s,
        store_kwh=store_kwh,
        heat_demand_kw=demand_kw,
    )


def _full_load_cost(unit: UnitStatus) -> float:
    return unit.spec.cost.per_hour(unit.spec.p_max_kw) / unit.spec.p_max_kw


def _offer(unit: UnitStatus, period_s: float) -> _Offer | None:
    """None if the unit cannot run in this period."""
    spec, now_kw = unit.spec, unit.setpoint_kw
    if not unit.available or (not now_kw and unit.held_for_s + _TINY < spec.min_down_s):
        return None
    reach_kw = spec.ramp_kw(period_s)
    low_kw, high_kw = spec.clamp(now_kw - reach_kw), spec.clamp(now_kw + reach_kw)
    must_run = now_kw > 0 and (unit.held_for_s + _TINY < spec.min_up_s or now_kw > max(spec.p_min_kw, reach_kw))
    if must_run:  # a setpoint of 0 would stop it
        low_kw = max(low_kw, min(spec.p_max_kw / 100, high_kw))
    offer = _Offer(low_kw, high_kw, must_run, spec.cost)
    return _within_store(unit, offer, period_s) if spec.heat else offer


def _within_store(unit: UnitStatus, offer: _Offer, period_s: float) -> _Offer | None:
    """Heat comes first: run before the store is empty, and only while it has room."""
    spec, heat, content_kwh = unit.spec, unit.spec.heat, unit.store_kwh or 0.0
    assert heat

    def heat_to_reach(share: float, duration_s: float) -> list[float]:
        """The constant heat output that has the store at `share` after each period within `duration_s`."""
        drawn_kwh, outputs_kw = 0.0, []
        for period in range(max(math.ceil(duration_s / period_s - _TINY), 1)):
            demand_kw = unit.heat_demand_kw[min(period, len(unit.heat_demand_kw) - 1)]
            drawn_kwh += (demand_kw + content_kwh * heat.loss_per_h) * period_s / 3600
            outputs_kw.append((share * heat.capacity_kwh - content_kwh + drawn_kwh) * 3600 / ((period + 1) * period_s))
        return outputs_kw

    running = unit.setpoint_kw > 0
    committed_s = spec.min_up_s - (min(unit.held_for_s, spec.min_up_s) if running else 0.0)
    most_kw = min(heat_to_reach(_STORE_HIGH, committed_s))
    needs_heat = max(heat_to_reach(_STORE_LOW, spec.min_down_s if running else 0.0)) > 0
    if most_kw < spec.heat_kw(offer.low_kw) and not offer.must_run:
        overflows = min(heat_to_reach(1.0, committed_s)) < spec.heat_kw(offer.low_kw)
        if overflows or not needs_heat:
            return None
    high_kw = min(max(spec.p_for_heat_kw(most_kw), offer.low_kw), offer.high_kw)
    low_kw = min(
        max(
            spec.p_for_heat_kw(max(heat_to_reach(_STORE_LOW, len(unit.heat_demand_kw) * period_s))),
            offer.low_kw,
        ),
        high_kw,
    )
    return replace(offer, low_kw=low_kw, high_kw=high_kw, must_run=offer.must_run or needs_heat)


def _commit(offers: Mapping[str, _Offer], demand_kw: float) -> list[str]:
    """In order, until the demand is covered. A unit whose minimum overshoots runs only if that is the lesser miss."""
    chosen = [name for name, offer in offers.items() if offer.must_run]
    low_kw, high_kw = sum(offers[n].low_kw for n in chosen), sum(offers[n].high_kw for n in chosen)
    for name, offer in offers.items():
        if not offer.must_run and high_kw < demand_kw - _TINY and low_kw + offer.low_kw <= demand_kw + _TINY:
            chosen.append(name)
            low_kw, high_kw = low_kw + offer.low_kw, high_kw + offer.high_kw
    spare = min((name for name in offers if name not in chosen), key=lambda name: offers[name].low_kw, default=None)
    if spare is not None and high_kw < demand_kw and low_kw + offers[spare].low_kw - demand_kw < demand_kw - high_kw:
        chosen.append(spare)
    return chosen


def _needed_soon(
    units: Mapping[str, UnitStatus],
    offers: Mapping[str, _Offer],
    chosen: list[str],
    demand_kw: Sequence[float],
    period_s: float,
) -> list[str]:
    """Running units that must not stop, because the horizon needs them before their minimum down time is over."""
    kept: list[str] = []
    for ahead, later_kw in enumerate(demand_kw[1:], 1):
        capacity_kw, locked = 0.0, []
        for name, unit in units.items():
            off_for_s = ahead * period_s + (0.0 if unit.setpoint_kw else unit.held_for_s)
            if name in chosen or name in kept or (unit.available and off_for_s + _TINY >= unit.spec.min_down_s):
                capacity_kw += unit.spec.p_max_kw
            elif unit.setpoint_kw and name in offers:
                locked.append(name)
        for name in locked:
            if capacity_kw < later_kw - _TINY:
                kept.append(name)
                capacity_kw += units[name].spec.p_max_kw
    return kept


def _share(offers: Mapping[str, _Offer], demand_kw: float) -> dict[str, float]:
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
