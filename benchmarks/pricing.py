"""The figures of docs/local-pricing.md."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import cosim
from benchmarks.loop import lines, over

_SOLVERS: dict[str, dict[str, Any]] = {
    "local prices": {},
    "without foresight": {"foresight": False},
    "receding": {"reference": "receding"},
    "perfect": {"reference": "perfect"},
}
_LIMITS_KW = {"first_street": 4.5, "trunk": 28, "side_street": 4, "west": 8.5, "east": 15, "far_end": 8.5}


def instance(month: int, seed: int) -> dict[str, Any]:
    """As in the paper: its sizes of PV, the usual day as the target, and sums of powers alone."""
    limits = {f"scheduler.congestion.{name}.limit_kw": limit_kw for name, limit_kw in _LIMITS_KW.items()}
    keys = {"start": f"2026-{month:02}-15T00:00:00+00:00", "seed": seed, "fleets.pv.size": {"between": [0.3, 2.2]}}
    return keys | limits | {"scheduler.target": "usual", "scheduler.power_flow": False}


def measure_instances() -> Iterator[str]:
    table = over(solved, [instance(month, 100 * month + seed) for month in range(3, 10) for seed in range(15)])
    congested_h = table.pop("congested")
    feasible = table.notna()
    common = table[feasible[["local prices", "receding", "perfect"]].all(axis=1)]
    rows = {
        "feasible": feasible.sum(),
        "of those where receding is": feasible[feasible["receding"]].sum(),
        f"mean losses in {len(common)} (kWh)": common.mean(),
        "median losses (kWh)": common.median(),
        "within 1 % of perfect": common.le(1.01 * common["perfect"] + 1e-3, axis=0).sum(),
    }
    yield from lines(
        f"{len(table)} instances; a limit binds in {(congested_h > 0).sum()}, {congested_h.mean():.1f} h",
        pd.DataFrame(rows).T,
    )


def solved(keys: dict[str, Any]) -> dict[str, float]:
    """Each solver's losses, NaN where it misses a limit or the target; and the hours with local prices."""
    scenario, found = cosim.load_scenario("european-lv-market", keys), {"congested": 0.0}

    class Counting:
        def __init__(self, options: dict[str, Any]) -> None:
            self._scheduler, self._counts = replace(scenario.scheduler(), **options), not options

        def plan(self, problem: cosim.Problem) -> Any:
            plan = self._scheduler.plan(problem)
            prices = {price for name, price in plan.details.figures.items() if name.endswith("_price")}
            found["congested"] += self._counts and len(prices) > 1
            return plan

    for name, options in _SOLVERS.items():
        plan = cosim.plan(replace(scenario, make_scheduler=partial(Counting, options)))
        found[name] = _losses_kwh(scenario, plan.schedule) if plan.ok else np.nan
    return found


def _losses_kwh(scenario: cosim.Scenario, schedule: pd.DataFrame) -> float:
    total_kwh = 0.0
    for name, unit in scenario.rig.units.items():
        p_kw = schedule[f"{name}.p_kw"].to_numpy()
        if unit.spec.curtailed:
            total_kwh += 24 * unit.stand_in_kw.mean(0, 86_400) - p_kw.sum()
        elif cells := unit.spec.cells:
            total_kwh += np.maximum(p_kw / cells.efficiency - p_kw, p_kw * cells.efficiency - p_kw).sum()
    return total_kwh


def measure_round() -> Iterator[str]:
    rows = {}
    for name, power_flow, reference in (
        ("sums", False, None),
        ("power flow", True, None),
        ("receding", False, "receding"),
    ):
        few_s, many_s = (_rounds_s(times, power_flow, reference) for times in (1, 10))
        rows[name] = {"55 households (s)": median(few_s), "longest (s)": max(few_s), "550 (s)": median(many_s)}
        rows[name]["ratio"] = median(many_s) / median(few_s)
    yield from lines("the 24 rounds of european-lv-market, medians", pd.DataFrame(rows).T)


def _rounds_s(times: int, power_flow: bool, reference: str | None) -> list[float]:
    """Further households share the 55 connections, with every unit as much smaller in the grid."""
    keys: dict[str, Any] = {"scheduler.power_flow": power_flow, "scheduler.reference": reference}
    if times > 1:
        anywhere = {"one_of": [f"LOAD{number}" for number in range(1, 56)]}
        for name, count in (("pv", 55), ("battery", 16), ("heat_pump", 16)):
            own = {"count": count * times, "households": None, "unit.household": anywhere, "unit.scale": 1 / times}
            keys |= {f"fleets.{name}.{key}": value for key, value in own.items()}
        load = {"type": "load", "household": anywhere, "series": "leakage", "scale": 0.01}
        keys["fleets.home"] = {"count": 55 * (times - 1), "unit": load}
    scenario, stamps_s = cosim.load_scenario("european-lv-market", keys), [time.perf_counter()]
    cosim.plan(scenario, on_progress=lambda *_: stamps_s.append(time.perf_counter()))
    return np.diff(stamps_s).tolist()
