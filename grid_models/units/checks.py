"""A unit's schedule against its own limits. It starts at its initial power, and may switch at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from grid_models.engines import Array
from grid_models.episodes import stretches
from grid_models.units.spec import CellSpec, UnitSpec
from grid_models.units.store import Cells

#: Schedules are written with six decimals of a kW; in kW, kWh and s.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Breach:
    rule: str  #: band, ramp, min_up, min_down, store, away or sun
    first: int
    last: int  #: inclusive
    worst_row: int
    worst: float
    limit: float

    @property
    def text(self) -> str:
        side = "above" if self.worst > self.limit else "below"
        return {
            "band": f"is set to {self.worst:g} kW, {side} its band's {self.limit:g} kW",
            "ramp": f"changes by {self.worst:.4g} kW, where its ramp allows {self.limit:.4g} kW",
            "min_up": f"runs for {self.worst:g} s, less than its minimum up time of {self.limit:g} s",
            "min_down": f"rests for {self.worst:g} s, less than its minimum down time of {self.limit:g} s",
            "store": f"would take its store to {self.worst:.4g} kWh, {side} {self.limit:g} kWh",
            "away": f"is set to {self.worst:g} kW while the vehicle is away",
            "sun": f"is set to {self.worst:g} kW, where {self.limit:.4g} kW are on offer",
        }[self.rule]


def ramp_allowance_kw(spec: UnitSpec, lengths_s: Array) -> tuple[Array, Array]:
    """How far each row may differ from the one before: while running, and at a start or stop."""
    since_s = np.concatenate([lengths_s[:1], lengths_s[:-1]])
    running_kw = spec.ramp_kw_per_s * since_s
    return running_kw, np.maximum(running_kw, spec.p_min_kw)


def breaches(
    spec: UnitSpec, lengths_s: Array, p_kw: Array, series_kw: Array | None, start_s: float = 0.0
) -> Iterator[Breach]:
    """`series_kw` is the heat demand, or what PV is offered, in each row."""
    on, (low_kw, high_kw) = p_kw != 0, spec.band_kw
    yield from _beyond("band", p_kw, np.where(p_kw < 0, high_kw, max(high_kw, 0.0)), 1)
    yield from _beyond("band", p_kw, np.where(p_kw > 0, low_kw, min(low_kw, 0.0)), -1)
    if spec.curtailed:  # its power follows the weather, and not a ramp
        yield from () if series_kw is None else _beyond("sun", p_kw, np.maximum(series_kw, 0.0), 1)
        return
    running_kw, switching_kw = ramp_allowance_kw(spec, lengths_s)
    allowed_kw = np.where(on & np.concatenate([[spec.initial_kw != 0], on[:-1]]), running_kw, switching_kw)
    yield from _beyond("ramp", np.abs(np.diff(p_kw, prepend=spec.initial_kw)), allowed_kw, 1)

    edges_s = np.concatenate([[0.0], np.cumsum(lengths_s)])
    for rule, flags, limit_s in (("min_up", on, spec.min_up_s), ("min_down", ~on, spec.min_down_s)):
        for start, end in stretches(flags):
            held_s = float(edges_s[end] - edges_s[start])
            if end < len(on) and (start or on[0] != (spec.initial_kw != 0)) and held_s < limit_s - TOLERANCE:
                yield Breach(rule, start, end - 1, end - 1, round(held_s, 6), limit_s)

    if spec.heat and series_kw is not None:
        content_kwh, wanted_kwh = spec.heat.initial_kwh, []
        for length_s, p, demand_kw in zip(lengths_s.tolist(), p_kw.tolist(), series_kw.tolist(), strict=True):
            net_kw = spec.heat_kw(p) - demand_kw - content_kwh * spec.heat.loss_per_h
            wanted_kwh.append(content_kwh + net_kw * length_s / 3600)
            content_kwh = min(max(wanted_kwh[-1], 0.0), spec.heat.capacity_kwh)
        yield from _beyond("store", np.array(wanted_kwh), np.full(len(p_kw), spec.heat.capacity_kwh), 1)
        yield from _beyond("store", np.array(wanted_kwh), np.zeros(len(p_kw)), -1)
    if spec.cells:
        yield from _of_cells(spec.cells, start_s + edges_s, p_kw)


def _of_cells(spec: CellSpec, edges_s: Array, p_kw: Array) -> Iterator[Breach]:
    """A vehicle must be full when it leaves. It may be set to more than that takes, and then ends its charge itself."""
    cells, rows = Cells(spec, spec.initial_kwh), []
    for from_s, to_s, p in zip(edges_s.tolist(), edges_s[1:].tolist(), p_kw.tolist(), strict=False):
        wanted_kwh = (
            cells.content_kwh + (spec.charging_kw(p) - cells.content_kwh * spec.loss_per_h) * (to_s - from_s) / 3600
        )
        unmet_kwh, here = cells.unmet_kwh, spec.is_present(from_s) or spec.is_present(to_s - 1e-3)
        cells.advance(from_s, to_s, p)
        rows.append((wanted_kwh, spec.capacity_kwh - cells.unmet_kwh + unmet_kwh, p * (not here)))
    wanted, leaving, away_kw = np.array(rows).T
    full_kwh = np.full(len(p_kw), spec.capacity_kwh)
    if spec.arrival_s is None:
        yield from _beyond("store", wanted, full_kwh, 1)
        yield from _beyond("store", np.where(p_kw > 0, wanted, np.inf), np.full(len(p_kw), spec.low_kwh), -1)
    else:
        yield from _beyond("store", leaving, full_kwh, -1)
        yield from _beyond("away", away_kw, np.zeros(len(p_kw)), -1)


def _beyond(rule: str, values: Array, limits: Array, sign: int) -> Iterator[Breach]:
    excess = sign * (values - limits)
    for start, end in stretches(excess > TOLERANCE):
        peak = start + int(excess[start:end].argmax())
        yield Breach(rule, start, end - 1, peak, float(values[peak]), float(limits[peak]))
