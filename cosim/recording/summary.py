"""`summary.json`: the verdict on a run, and its main figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cosim.recording.run import Run
from cosim.recording.unit_figures import number, unit_figures

_PLAN_FIGURES = ("iterations", "barred", "scenarios", "messages", "expected_miss_kw", "expected_cost")


@dataclass(frozen=True)
class Ending:
    status: str  #: completed, interrupted, tripped, failed or unfinished
    failure: str
    trip: str | None = None
    wall_s: float | None = None
    unreachable: dict[str, str] = field(default_factory=dict)
    unsafe: dict[str, str] = field(default_factory=dict)


def summarise(run: Run, ending: Ending) -> dict[str, Any]:
    """From the run folder alone, so that it also serves a run that was killed."""
    info, scenario, steps = run.info, run.info["scenario"], run.steps
    summary: dict[str, Any] = {
        "scenario": info["name"],
        **{key: info[key] for key in ("mode", "armed", "grid_guard")},
        "status": ending.status,
        "ok": False,
        "problems": [],
        "trip": ending.trip,
        "unsafe": ending.unsafe,
        "steps": steps,
        "step_s": scenario["step"],
        "speed": info["speed"],
        "wall_s": None if ending.wall_s is None else max(ending.wall_s, 0.0),
        "out": str(run.path),
    }
    if steps:
        summary |= {
            "clock": _clock(run),
            "grid": _grid(run),
            "units": unit_figures(run),
            "devices": {
                name: _device(run, name, device["points"], ending) for name, device in scenario["devices"].items()
            },
            "grid_guard_cuts": int((run.events.get("reason", pd.Series()) == "grid").sum()),
        }
        summary |= _scheduler(run)
    summary["problems"] = _problems(run, summary, ending)
    summary["ok"] = ending.status == "completed" and not summary["problems"]
    return summary


def _problems(run: Run, summary: dict[str, Any], ending: Ending) -> list[str]:
    events = run.events

    def messages(kind: str) -> list[str]:
        return list(events["message"][events["kind"] == kind])

    grid = summary.get("grid", {})
    problems = [f"{name} is NOT known to be in its safe state: {why}" for name, why in ending.unsafe.items()]
    problems += [
        *filter(None, [ending.trip and f"tripped: {ending.trip}", ending.failure]),
        *ending.unreachable.values(),
    ]
    if grid.get("violation_steps"):
        problems.append(
            "; first: ".join([f"a limit is broken in {grid['violation_steps']:,} steps", *messages("violation")[:1]])
        )
    if grid.get("diverged_steps"):
        problems.append(f"the power flow diverged in {grid['diverged_steps']:,} steps")
    if failed := messages("plan_failed"):
        problems.append(f"{len(failed):,} plans failed; first: {failed[0].partition(': ')[2]}")
    if unmet := messages("unmet"):
        problems.append(f"{unmet[0]}; and {len(unmet) - 1:,} more such misses" if unmet[1:] else unmet[0])
    problems += dict.fromkeys(messages("write_refused"))
    bound = {signal for roles in run.info["bindings"].values() for signal in roles.values()}
    for name, device in summary.get("devices", {}).items():
        if device["reachable"]:
            # A profile's spare point that this model of controller lacks is no reason to fail.
            for point in (
                each for each in device["never_good"] if f"{name}.{each}" in bound or not device["good_percent"]
            ):
                reasons = (text for text in messages("bad_reading") if text.startswith(f"cannot read {name}.{point}:"))
                problems.append(next(reasons, f"{name}.{point} never gave a good reading"))
    if grid.get("ends_without_input") and not ending.unreachable:
        problems.append("a unit's power was not known when the run ended")
    return problems


def _by_part(run: Run, columns: list[str], reduce: Callable[[pd.DataFrame], pd.Series]) -> pd.DataFrame:
    """A row for each part of the run."""
    return pd.DataFrame([reduce(part) for part in run.parts(columns)])


def _scheduler(run: Run) -> dict[str, Any]:
    """The mean size of the imbalance, and of what the scheduler and the reserves record."""
    prefix, reported = "scheduler.", ("imbalance_kw", "reserve_", "adjustment_kw", *_PLAN_FIGURES)
    columns = [name for name in run.columns if name.startswith(prefix) and name[len(prefix) :].startswith(reported)]
    sums = _by_part(run, columns, lambda part: pd.concat({"total": part.abs().sum(), "count": part.count()})).sum()
    means = {
        name[len(prefix) :]: float(sums["total", name] / sums["count", name]) if sums["count", name] else None
        for name in columns
    }
    found = {"mean_abs_imbalance_kw": means.pop("imbalance_kw")} if "imbalance_kw" in means else {}
    return found | ({"scheduler": means} if means else {})


def _clock(run: Run) -> dict[str, Any]:
    lateness_ms = np.concatenate([part.to_numpy(np.float32) for part in run.parts(["clock.lateness_ms"])])
    median, p99, most = np.percentile(lateness_ms, [50, 99, 100], overwrite_input=True)
    return {
        "overruns": int(_by_part(run, ["clock.overrun"], pd.DataFrame.sum).to_numpy().sum()),
        "lateness_median_ms": float(median),
        "lateness_p99_ms": float(p99),
        "lateness_max_ms": float(most),
    }


def _grid(run: Run) -> dict[str, Any]:
    def figures(part: pd.DataFrame) -> pd.Series:
        low, high, loading, violations, status = (part[column] for column in columns)
        unknown = status == "no_input"
        counts = (violations > 0).sum(), (status == "diverged").sum(), unknown.sum()
        return pd.Series([low.min(), high.max(), loading.max(), *counts, float(unknown.iloc[-1])])

    columns = [f"grid.{name}" for name in ("vm_min_pu", "vm_max_pu", "loading_max_percent", "violations", "status")]
    low, high, loading, violating, diverged, unknown, ends_unknown = (
        values for _, values in _by_part(run, columns, figures).items()
    )
    return {
        "engine": run.info["engine"],
        "vm_min_pu": number(low.min()),
        "vm_max_pu": number(high.max()),
        "loading_max_percent": number(loading.max()),
        "violation_steps": int(violating.sum()),
        "diverged_steps": int(diverged.sum()),
        "no_input_steps": int(unknown.sum()),
        "ends_without_input": bool(ends_unknown.iloc[-1]),
    }


def _difference(run: Run, measured: str, solved: str) -> dict[str, Any]:
    """Over the steps in which both are known."""
    sizes = ((part[measured] - part[solved]).abs() for part in run.parts([measured, solved]))
    total, count, most = np.array([(part.sum(), part.count(), part.max()) for part in sizes]).T
    mean = float(total.sum() / count.sum()) if count.any() else None
    return {"signal": solved, "mean_abs": mean, "max_abs": number(np.fmax.reduce(most))}


def _device(run: Run, name: str, all_points: dict[str, Any], ending: Ending) -> dict[str, Any]:
    points = [point for point, settings in all_points.items() if settings["access"] != "write"]
    good = _by_part(run, [f"{name}.{point}.quality" for point in points], lambda part: (part == "good").sum())
    shares = good.sum() / run.steps
    counters = [c for c in run.columns if c.split(".")[0] == name and c.split(".")[1] not in all_points]
    measuring = {point: keys["measures"] for point, keys in all_points.items() if "measures" in keys}
    compared = {point: _difference(run, f"{name}.{point}", signal) for point, signal in measuring.items()}
    counted = _by_part(run, counters, lambda part: part.iloc[-1])
    return {
        **{column.partition(".")[2]: number(counted[column].iloc[-1]) for column in counted},
        **({"against_power_flow": compared} if compared else {}),
        "reachable": name not in ending.unreachable,
        "good_percent": number(100 * shares.mean()) if points else None,
        "never_good": [point for point in points if not shares[f"{name}.{point}.quality"]],
    }
