"""The figures of docs/trust.md: the two papers' test beds, and recorded forecasts. All units are models."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.loop import closed_loop, lines, over

_SEEDS = range(1, 21)
_FEW_SEEDS = range(1, 3)
_RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "data" / "recordings"
_HIERARCHIES = {"superflat": [], "flat": [12], "deep": [5, 5], "deeper": [3, 3, 3, 3]}


def measure_market() -> Iterator[str]:
    variants = {"no trust": {"scheduler.trust": False}, "paper": {"trust.estimator": "paper"}, "fit": {}}
    runs = {name: over(_market, [keys | {"seed": seed} for seed in _SEEDS]) for name, keys in variants.items()}
    table = pd.DataFrame({name: each.mean() for name, each in runs.items()})
    table.loc["deviation, less than without (%)"] = 100 * (1 - table.iloc[0] / table.iloc[0, 0])
    table.loc["the same in the worst seed (%)"] = [
        100 * (1 - each.iloc[:, 0] / runs["no trust"].iloc[:, 0]).min() for each in runs.values()
    ]
    yield from lines(f"trust-market, means of {len(_SEEDS)} seeds", table)


def _market(keys: dict[str, Any]) -> dict[str, float]:
    signals, _ = closed_loop("trust-market", keys)
    demand_kw, costs = signals["scheduler.demand_kw"], signals.filter(like=".cost_per_h").sum(axis=1)
    planned_from = "scheduler.expected_kw" if keys.get("scheduler.trust", True) else "scheduler.forecast_kw"
    cheap_kw = 450 + 280 + 160 + 75 + 40
    best = 0.09 * demand_kw.clip(upper=cheap_kw) + 0.10 * (demand_kw - cheap_kw).clip(lower=0)
    paid = costs - 0.10 * signals["scheduler.imbalance_kw"]  # the dearest plants make up for the imbalance
    return {
        "mean deviation (kW)": signals["scheduler.imbalance_kw"].abs().mean(),
        "load error (kW)": (signals[planned_from] - demand_kw).abs().mean(),
        "the liar's reward": signals["liar.reward"].iloc[-1],
        "periods with a plant barred": 192 * (signals["scheduler.barred"] > 0).mean(),
        "iterations": signals["scheduler.iterations"].mean(),
        "cost above the optimum (%)": 100 * (paid.sum() / best.sum() - 1),
    }


def measure_one_group() -> Iterator[str]:
    variants = {
        "trucaos-r": {},
        "no reserves scheduled": {"reserves.schedule": False},
        "central": {"scheduler.type": "central"},
    }
    runs = {name: over(_plants, [keys | {"seed": seed} for seed in _SEEDS]) for name, keys in variants.items()}
    table = pd.DataFrame({name: each.mean() for name, each in runs.items()})
    table.loc["longest plan (s)"] = [each["longest plan (s)"].max() for each in runs.values()]
    table.loc["cost above central (%)"] = 100 * (table.loc["cost"] / table.loc["cost", "central"] - 1)
    table.loc["plan time over central's"] = table.loc["mean plan (s)"] / table.loc["mean plan (s)", "central"]
    yield from lines(f"avpp-reserves in one group, means of {len(_SEEDS)} seeds", table)


def measure_hierarchies() -> Iterator[str]:
    columns = {}
    for name, split in _HIERARCHIES.items():
        for kind in ("trucaos-r", "central"):
            cases = [{"scheduler.type": kind, "scheduler.split": split, "seed": seed} for seed in _FEW_SEEDS]
            columns[name, kind] = over(_plants, cases).mean()
    yield from lines(f"avpp-reserves, means of {len(_FEW_SEEDS)} seeds", pd.DataFrame(columns))


def _plants(keys: dict[str, Any]) -> dict[str, float]:
    signals, seconds = closed_loop("avpp-reserves", keys)
    means = signals.filter(like="scheduler.").abs().mean()
    return {
        "scenarios": means["scheduler.scenarios"],
        "demand missed (kW)": means["scheduler.expected_miss_kw"],
        "reserves required (kW)": means.filter(like="reserve_required").sum(),
        "reserves missed (kW)": means["scheduler.reserve_violation_kw"],
        "cost": means["scheduler.expected_cost"] + 0.175 * means["scheduler.expected_miss_kw"] / 4,
        "measured imbalance (kW)": means["scheduler.imbalance_kw"],
        "mean plan (s)": sum(seconds) / len(seconds),
        "longest plan (s)": max(seconds),
    }


def measure_recorded() -> Iterator[str]:
    if not _RECORDINGS.is_dir():
        yield "skipped: the public reference data is not in ../shared/data"
        return
    variants: dict[str, dict[str, Any]] = {
        "forecast as it is": {"scheduler.trust": False, "reserves": None},
        "mean error": {"scheduler.scenarios": 1, "reserves": None},
        "trees": {"reserves": None},
        "balancing": {"scheduler.trust": False, "reserves.schedule": False},
        "balancing, reserves": {"scheduler.trust": False},
        "balancing, reserves, trees": {},
    }
    columns = {}
    for name, year in (("entsoe", 2019), ("rts-gmlc", 2020)):
        weeks = [{"file": name, "start": f"{year}-{month:02}-08T00:00:00Z"} for month in (1, 7)]
        figures = over(_recorded, [week | keys for keys in variants.values() for week in weeks])
        means = figures.groupby(figures.index // len(weeks)).mean().set_axis(list(variants))
        columns |= {(name, figure): means[figure] for figure in means}
    yield from lines("recorded forecasts, means of a week in January and one in July", pd.DataFrame(columns))


def _recorded(keys: dict[str, Any]) -> dict[str, float]:
    keys = dict(keys)
    signals, _ = closed_loop(str(Path(__file__).with_name("recorded") / f"{keys.pop('file')}.yaml"), keys)
    settled = signals.loc[3 * 3600 :]  # the plants start far from the demand
    return {
        "imbalance (MW)": settled["scheduler.imbalance_kw"].abs().mean() / 1e3,
        "99th percentile": settled["scheduler.imbalance_kw"].abs().quantile(0.99) / 1e3,
        "cost (1000/h)": settled.filter(like=".cost_per_h").sum(axis=1).mean() / 1e3,
    }
