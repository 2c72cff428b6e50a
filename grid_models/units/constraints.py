"""The limits that `checks` tests, as constraints on a unit's power in each row."""

from collections.abc import Collection

import numpy as np

from grid_models.engines import Array
from grid_models.program import Columns, Program, earlier
from grid_models.units.checks import ramp_allowance_kw
from grid_models.units.spec import CellSpec, UnitSpec

RULES = ("band", "ramp", "min_up", "min_down", "store")
#: A power of 0 is off, so a running unit has at least this much.
_LEAST_KW = 1e-3


def lowest_running_kw(spec: UnitSpec) -> float:
    return min(max(spec.p_min_kw, _LEAST_KW), spec.p_max_kw)


def constrain_unit(
    program: Program,
    spec: UnitSpec,
    lengths_s: Array,
    p_kw: Columns,
    heat_demand_kw: Array | None,
    rules: Collection[str] = RULES,
    start_s: float = 0.0,
) -> Columns:
    """Returns the columns that say whether the unit is on; a battery, whether it feeds in.

    The band's top holds whatever the `rules`.
    """
    rows, side = len(p_kw), spec.sign
    if spec.charge_max_kw:
        return _constrain_battery(program, spec, lengths_s, p_kw, rules)
    on = program.variables(rows, 0, 1, whole=True)
    starts, stops = program.variables(rows, 0, 1), program.variables(rows, 0, 1)
    initial_kw = side * spec.initial_kw * (np.arange(rows) == 0)
    program.constrain(initial_kw > 0, initial_kw > 0, (1, on), (-1, earlier(on)), (-1, starts), (1, stops))
    program.constrain(-np.inf, 0, (side, p_kw), (-spec.p_max_kw, on))
    program.constrain(0, np.inf, (side, p_kw), (-(lowest_running_kw(spec) if "band" in rules else 0.0), on))

    times_s = np.cumsum(lengths_s) - lengths_s
    for rule, switches, hold_s, sign, top in (
        ("min_up", starts, spec.min_up_s, -1, 0),
        ("min_down", stops, spec.min_down_s, 1, 1),
    ):
        # A running total keeps each row short, however many rows the minimum time spans.
        total = program.variables(rows, 0, np.inf)
        program.constrain(0, 0, (1, total), (-1, earlier(total)), (-1, switches))
        expired = np.searchsorted(times_s, times_s - (hold_s if rule in rules else 0.0) + 1e-6, side="right") - 1
        expired = np.minimum(expired, np.arange(rows) - 1)
        program.constrain(-np.inf, top, (1, total), (-1, np.where(expired >= 0, total[expired], -1)), (sign, on))

    if "ramp" in rules and np.isfinite(spec.ramp_kw_per_s):
        running_kw, switching_kw = ramp_allowance_kw(spec, lengths_s)
        for sign, switches in ((1, starts), (-1, stops)):
            change = (sign * side, p_kw), (-sign * side, earlier(p_kw))
            program.constrain(-np.inf, running_kw + sign * initial_kw, *change, (running_kw - switching_kw, switches))

    if "store" in rules and spec.heat and heat_demand_kw is not None:
        heat, hours, slope = spec.heat, lengths_s / 3600, spec.heat_per_kw
        kept = 1 - heat.loss_per_h * hours
        known_kwh = -heat_demand_kw * hours
        known_kwh[0] += kept[0] * heat.initial_kwh
        content = program.variables(rows, 0, heat.capacity_kwh)
        fed = (-side * slope * hours, p_kw), ((slope * spec.p_min_kw - heat.at_p_min_kw) * hours, on)
        program.constrain(known_kwh, known_kwh, (1, content), (-kept, earlier(content)), *fed)
    if "store" in rules and spec.cells:
        _constrain_vehicle(program, spec.cells, start_s + times_s, lengths_s, p_kw)
    return on


def _constrain_vehicle(program: Program, cells: CellSpec, times_s: Array, lengths_s: Array, p_kw: Columns) -> None:
    arrivals_s, departures_s = np.array([cells.visit(time_s) for time_s in times_s.tolist()]).T
    hours = np.clip(departures_s - times_s, 0, lengths_s) / 3600
    program.constrain(0, 0, (1, p_kw[hours == 0]))
    for departure_s in np.unique(departures_s[(hours > 0) & (departures_s <= times_s[-1] + lengths_s[-1] + 1e-6)]):
        rows = departures_s == departure_s
        lacking_kwh = cells.capacity_kwh - cells.initial_kwh * (arrivals_s[rows][0] <= times_s[0])
        program.constrain(lacking_kwh, np.inf, (-cells.efficiency * hours[rows], p_kw[rows][None]))


def _constrain_battery(
    program: Program, spec: UnitSpec, lengths_s: Array, p_kw: Columns, rules: Collection[str]
) -> Columns:
    cells, rows, hours = spec.cells, len(p_kw), lengths_s / 3600
    assert cells
    feeding, fed, drawn = (
        program.variables(rows, 0, 1, whole=True),
        *(program.variables(rows, 0, np.inf) for _ in range(2)),
    )
    program.constrain(0, 0, (1, p_kw), (-1, fed), (1, drawn))
    program.constrain(-np.inf, 0, (1, fed), (-spec.p_max_kw, feeding))
    program.constrain(-np.inf, spec.charge_max_kw, (1, drawn), (spec.charge_max_kw, feeding))
    first = np.arange(rows) == 0
    if "ramp" in rules:
        allowed_kw, before_kw = ramp_allowance_kw(spec, lengths_s)[0], spec.initial_kw * first
        program.constrain(before_kw - allowed_kw, before_kw + allowed_kw, (1, p_kw), (-1, earlier(p_kw)))
    if "store" in rules:
        kept = 1 - cells.loss_per_h * hours
        content = program.variables(rows, min(cells.low_kwh, cells.initial_kwh), cells.capacity_kwh)
        flows = (hours / cells.efficiency, fed), (-hours * cells.efficiency, drawn)
        known_kwh = kept * cells.initial_kwh * first
        program.constrain(known_kwh, known_kwh, (1, content), (-kept, earlier(content)), *flows)
    return feeding
