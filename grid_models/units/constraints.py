"""The limits that `checks` tests, as constraints on a unit's power in each row."""

from collections.abc import Collection

import numpy as np

from grid_models.engines import Array
from grid_models.program import Columns, Program, earlier
from grid_models.units.checks import ramp_allowance_kw
from grid_models.units.spec import UnitSpec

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
) -> Columns:
    """Returns the columns that say whether the unit is on. The band's top holds whatever the `rules`."""
    rows = len(p_kw)
    on = program.variables(rows, 0, 1, whole=True)
    starts, stops = program.variables(rows, 0, 1), program.variables(rows, 0, 1)
    initial_kw = spec.initial_kw * (np.arange(rows) == 0)
    program.constrain(initial_kw > 0, initial_kw > 0, (1, on), (-1, earlier(on)), (-1, starts), (1, stops))
    program.constrain(-np.inf, 0, (1, p_kw), (-spec.p_max_kw, on))
    program.constrain(0, np.inf, (1, p_kw), (-(lowest_running_kw(spec) if "band" in rules else 0.0), on))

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
            change = (sign, p_kw), (-sign, earlier(p_kw))
            program.constrain(-np.inf, running_kw + sign * initial_kw, *change, (running_kw - switching_kw, switches))

    if "store" in rules and spec.heat and heat_demand_kw is not None:
        heat, hours, slope = spec.heat, lengths_s / 3600, spec.heat_per_kw
        kept = 1 - heat.loss_per_h * hours
        known_kwh = -heat_demand_kw * hours
        known_kwh[0] += kept[0] * heat.initial_kwh
        content = program.variables(rows, 0, heat.capacity_kwh)
        fed = (-slope * hours, p_kw), ((slope * spec.p_min_kw - heat.at_p_min_kw) * hours, on)
        program.constrain(known_kwh, known_kwh, (1, content), (-kept, earlier(content)), *fed)
    return on
