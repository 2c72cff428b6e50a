"""Runs side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.recording.run import Run
from cosim.recording.summary import Ending, summarise
from cosim.scenario.built_in import SPECIAL_KEYS, kind_of

MOST_RUNS = 12
#: Their labels, by their names in `compare --json` and in a sweep's table.
FIGURES = {
    "scenario": "Scenario",
    "mode": "Mode",
    "scheduler": "Scheduler",
    "status": "Status",
    "steps": "Steps",
    "energy_kwh": "Energy (kWh)",
    "cost": "Cost",
    "fuel_l": "Fuel (l)",
    "starts": "Starts",
    "heat_unmet_kwh": "Unmet heat (kWh)",
    "mean_abs_imbalance_kw": "Mean imbalance (kW)",
    "reserve_violation_kw": "Reserves lacking (kW)",
    "vm_min_pu": "Lowest voltage (pu)",
    "vm_max_pu": "Highest voltage (pu)",
    "loading_max_percent": "Highest loading (%)",
    "violation_steps": "Steps beyond a limit",
    "lateness_p99_ms": "Lateness, 99 % (ms)",
    "overruns": "Overruns",
}
_TOTALS = ("energy_kwh", "cost", "fuel_l", "starts", "heat_unmet_kwh")


@dataclass(frozen=True)
class Comparison:
    runs: dict[str, Run]  #: by label
    figures: dict[str, dict[str, Any]]
    settings: dict[str, list[Any]]  #: the keys that differ, with each run's value
    #: For each run but the first, and each signal: the `rms` and `max` of its difference from the first.
    differences: dict[str, dict[str, dict[str, float]]]


def compare(runs: Sequence[Run]) -> Comparison:
    if not 2 <= len(runs) <= MOST_RUNS:
        raise InputError(f"name between 2 and {MOST_RUNS} run folders, not {len(runs)}")
    for run in (each for each in runs if not each.steps):
        raise InputError(f"{run.path} has no steps to compare; leave it out")
    labelled = dict(zip(_labels([run.path for run in runs]), runs, strict=True))
    keys = [_flat(run.info["scenario"]) for run in runs]
    settings = {key: [each.get(key) for each in keys] for key in dict.fromkeys(key for each in keys for key in each)}
    kinds = [kind_of(each.get("scheduler.type", "")) for each in keys]
    idle = {f"scheduler.{key}" for key in SPECIAL_KEYS if sum(key in kind.own_keys for kind in kinds) < 2}
    settings = {key: values for key, values in settings.items() if ".".join(key.split(".")[:2]) not in idle}
    return Comparison(
        labelled,
        {label: figures(run) for label, run in labelled.items()},
        {key: values for key, values in settings.items() if any(value != values[0] for value in values)},
        {label: _differences(runs[0], run) for label, run in list(labelled.items())[1:]},
    )


def figures(run: Run) -> dict[str, Any]:
    summary = run.summary if "problems" in run.summary else summarise(run, Ending("unfinished", ""))
    found = summary | summary.get("grid", {}) | summary.get("clock", {}) | summary.get("scheduler", {})
    for key in _TOTALS:
        values = [unit[key] for unit in summary.get("units", {}).values() if unit.get(key) is not None]
        found[key] = sum(values) if values else None
    found["scheduler"] = run.info["scenario"].get("scheduler", {}).get("type")
    return {key: found.get(key) for key in FIGURES}


def _labels(paths: list[Path]) -> list[str]:
    for labels in ([path.resolve().name for path in paths], list(map(str, paths))):
        if len(set(labels)) == len(paths):
            return labels
    return [f"{path} ({number})" for number, path in enumerate(paths, 1)]


def _flat(section: Mapping[str, Any], above: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in section.items():
        found |= _flat(value, f"{above}{key}.") if isinstance(value, dict) else {f"{above}{key}": value}
    return found


def _differences(first: Run, other: Run) -> dict[str, dict[str, float]]:
    """At the steps of the run that has the longer ones, for as long as both last."""
    names = [
        *(f"{unit}.{key}" for unit in first.info["scenario"]["units"] for key in ("p_kw", "p_set_kw")),
        "grid.vm_min_pu",
        "grid.vm_max_pu",
    ]
    shared = sorted(set(names) & set(first.columns) & set(other.columns), key=names.index)
    steps_s = [run.info["scenario"]["step"] for run in (first, other)]
    count = math.ceil(min(first.steps * steps_s[0], other.steps * steps_s[1]) / max(steps_s) - 1e-9)
    rows = [(np.arange(count) * max(steps_s) / step_s + 1e-6).astype(int) for step_s in steps_s]
    found: dict[str, dict[str, float]] = {}
    for begin in range(0, len(shared), 50):
        part = shared[begin : begin + 50]
        sizes = pd.DataFrame(
            np.abs(first.read(part).to_numpy(float)[rows[0]] - other.read(part).to_numpy(float)[rows[1]])
        )
        for name, rms, most in zip(part, (sizes**2).mean() ** 0.5, sizes.max(), strict=True):
            found |= {name: {"rms": float(rms), "max": float(most)}} if math.isfinite(rms) else {}
    return found
