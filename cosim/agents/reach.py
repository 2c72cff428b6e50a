"""What one unit can do in the next period, and where that leaves it."""

import math
from dataclasses import dataclass, replace

from cosim.agents.interface import UnitStatus
from grid_models.units.spec import Curve
from grid_models.units.store import Cells, HeatStore

#: A store is planned between these shares, which leaves room for what the plan cannot know.
STORE_LOW, STORE_HIGH = 0.1, 0.9
_TINY = 1e-6


@dataclass(frozen=True)
class Offer:
    """What a unit can do in one period if it runs."""

    low_kw: float
    high_kw: float
    must_run: bool
    cost: Curve


def after_period(unit: UnitStatus, p_kw: float, period_s: float, time_s: float = 0.0) -> UnitStatus:
    """The unit once it has delivered `p_kw` for the period from `time_s`."""
    store_kwh = unit.store_kwh
    if unit.spec.heat and store_kwh is not None:
        store = HeatStore(unit.spec.heat, store_kwh)
        store.advance(period_s, unit.spec.heat_kw(p_kw), unit.heat_demand_kw[0])
        store_kwh = store.content_kwh
    elif unit.spec.cells and store_kwh is not None:
        cells = Cells(unit.spec.cells, store_kwh)
        cells.advance(time_s, time_s + period_s, p_kw)
        store_kwh = cells.content_kwh
    held_for_s = period_s + (unit.held_for_s if bool(p_kw) == bool(unit.setpoint_kw) else 0.0)
    demand_kw = unit.heat_demand_kw[1:] or unit.heat_demand_kw
    return replace(
        unit,
        p_kw=p_kw,
        setpoint_kw=p_kw,
        held_for_s=held_for_s,
        store_kwh=store_kwh,
        heat_demand_kw=demand_kw,
    )


def offer_of(unit: UnitStatus, period_s: float) -> Offer | None:
    """None if the unit cannot run in this period."""
    spec, now_kw = unit.spec, unit.setpoint_kw
    if not unit.available or (not now_kw and unit.held_for_s + _TINY < spec.min_down_s):
        return None
    reach_kw = spec.ramp_kw(period_s)
    low_kw, high_kw = spec.clamp(now_kw - reach_kw), spec.clamp(now_kw + reach_kw)
    must_run = now_kw > 0 and (unit.held_for_s + _TINY < spec.min_up_s or now_kw > max(spec.p_min_kw, reach_kw))
    if must_run:  # a setpoint of 0 would stop it
        low_kw = max(low_kw, min(spec.least_kw, high_kw))
    offer = Offer(low_kw, high_kw, must_run, spec.cost)
    return _within_store(unit, offer, period_s) if spec.heat else offer


def _within_store(unit: UnitStatus, offer: Offer, period_s: float) -> Offer | None:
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
    most_kw = min(heat_to_reach(STORE_HIGH, committed_s))
    needs_heat = max(heat_to_reach(STORE_LOW, spec.min_down_s if running else 0.0)) > 0
    if most_kw < spec.heat_kw(offer.low_kw) and not offer.must_run:
        overflows = min(heat_to_reach(1.0, committed_s)) < spec.heat_kw(offer.low_kw)
        if overflows or not needs_heat:
            return None
    high_kw = min(max(spec.p_for_heat_kw(most_kw), offer.low_kw), offer.high_kw)
    low_kw = min(
        max(
            spec.p_for_heat_kw(max(heat_to_reach(STORE_LOW, len(unit.heat_demand_kw) * period_s))),
            offer.low_kw,
        ),
        high_kw,
    )
    return replace(offer, low_kw=low_kw, high_kw=high_kw, must_run=offer.must_run or needs_heat)
