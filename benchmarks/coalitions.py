"""The figures of docs/coalitions.md."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import cosim
from benchmarks.loop import lines, over
from cosim.agents.cohda import Cohda
from cosim.agents.cohda.space import Space
from cosim.agents.flexibility import Flexibility
from cosim.agents.products import Product
from cosim.planning import first_problem
from grid_models.arrays import Array
from grid_models.profile import Profile

_SEEDS, _SMALL_SEEDS = range(5), range(30)
#: Each product's first period and the one after its last.
_WINDOWS = ((0, 96), (24, 48), (40, 72), (64, 88), (8, 32))


def chps(count: int, seed: int, horizon: int = 96) -> cosim.Problem:
    """The units of `chp-coalitions`, and as many as asked for."""
    keys = {"count": count, "households": None, "unit.bus": "9", "unit.phase": None}
    overrides = {f"fleets.chp.{key}": value for key, value in keys.items()}
    overrides |= {"grid": {"model": "ieee14"}, "seed": seed, "scheduler.horizon": horizon}
    return first_problem(cosim.load_scenario("chp-coalitions", overrides))


def unsampled_kw(problem: cosim.Problem, in_step: bool = False) -> Array:
    """An operable schedule for each unit, from draws that the agents do not have. `in_step`, all follow one wave."""
    if in_step:
        model = Flexibility(list(problem.units.values()), problem)
        wave_kw = 2.2 + 1.5 * np.sin(np.arange(problem.horizon) * 4 * np.pi / 96 + problem.seed)
        return model.follow(np.outer(wave_kw, np.ones(len(problem.units))))[0].T
    other = replace(problem, seed=problem.seed + 1_000_000)
    return np.array([Space(unit, other, 8).samples_kw[-1] for unit in problem.units.values()], float)


def as_product(name: str, problem: cosim.Problem, target_kw: Array, window: tuple[int, int]) -> Product:
    times_s = tuple(problem.period_s * at for at in range(problem.horizon))
    return Product(name, Profile(times_s, tuple(target_kw.tolist())), *(problem.period_s * at for at in window), 100.0)


def measure_fleet() -> Iterator[str]:
    variants: dict[str, dict[str, Any]] = {
        "nearest, polished": {},
        "nearest": {"polish": False},
        "support-vector": {"polish": False, "decoder": "support-vector"},
    }
    rows = {}
    for target, (name, keys) in product(("at random", "in step"), variants.items()):
        cases = [{"seed": seed, "in_step": target == "in step", "keys": keys} for seed in _SEEDS]
        rows[target, name] = over(_fleet, cases).agg(["mean", "max"]).unstack()
    yield from lines(f"100 CHPs over 96 periods, {len(_SEEDS)} seeds", pd.DataFrame(rows).T)


def _fleet(case: dict[str, Any]) -> dict[str, float]:
    problem = chps(100, case["seed"])
    demand_kw = tuple(unsampled_kw(problem, case["in_step"]).sum(axis=0).tolist())
    return _timed(Cohda(**case["keys"]), replace(problem, demand_kw=demand_kw))


def measure_products() -> Iterator[str]:
    table = over(_products, [{"seed": seed} for seed in _SEEDS]).agg(["mean", "max"])
    yield from lines(f"200 CHPs and five products, with Shapley shares, {len(_SEEDS)} seeds", table)


def _products(case: dict[str, Any]) -> dict[str, float]:
    problem = chps(200, case["seed"])
    rows_kw = unsampled_kw(problem)
    products = [as_product(f"p{at}", problem, rows_kw[at::6].sum(axis=0), each) for at, each in enumerate(_WINDOWS)]
    return _timed(Cohda(products), problem)


def _timed(scheduler: Cohda, problem: cosim.Problem) -> dict[str, float]:
    start_s = time.perf_counter()
    figures = scheduler.plan(problem).details.figures
    seconds = time.perf_counter() - start_s
    return {"error (%)": figures["error_percent"], "messages": figures["messages"], "seconds": seconds}


def measure_gaps() -> Iterator[str]:
    rows = {}
    for name, keys in {"schedules": (5, 12, 0), "coalitions": (6, 4, 2)}.items():
        cases = [
            dict(zip(("units", "samples", "products", "seed"), (*keys, seed), strict=True)) for seed in _SMALL_SEEDS
        ]
        table = over(gap, cases)
        rows[name] = {**table.mean(), "optimal": (table["gap (%)"] < 1e-3).sum(), "largest": table["gap (%)"].max()}
    yield from lines(f"errors against the targets' size, means of {len(_SMALL_SEEDS)} seeds", pd.DataFrame(rows))


def gap(case: dict[str, Any]) -> dict[str, float]:
    """Every choice of a sample, and of a product or none, against the agents' choice."""
    problem, count = chps(case["units"], case["seed"], 16), case["products"]
    rows_kw = unsampled_kw(problem)
    targets_kw = np.array([rows_kw[at :: count + 1].sum(axis=0) for at in range(count or 1)])
    gaps_kw = targets_kw[None].astype(np.float32)
    for unit in problem.units.values():
        samples_kw = Space(unit, problem, case["samples"]).samples_kw
        choices_kw = [
            np.outer(np.arange(len(targets_kw)) == at, each) for each in samples_kw for at in range(count or 1)
        ]
        choices_kw += [0 * choices_kw[0]] * bool(count)
        gaps_kw = (gaps_kw[:, None] - np.array(choices_kw, np.float32)).reshape(-1, *targets_kw.shape)
    errors = np.linalg.norm(gaps_kw, axis=2).sum(axis=1)

    products = [as_product(f"p{at}", problem, targets_kw[at], (0, 16)) for at in range(count)]
    problem = replace(problem, demand_kw=() if count else tuple(targets_kw[0].tolist()))
    found = {}
    for name, polish in (("agents", False), ("polished", True)):
        plan = Cohda(products, samples=case["samples"], polish=polish).plan(problem)
        teams = [plan.details.coalitions[each.name] for each in products] or [list(problem.units)]
        totals_kw = [sum((np.array(plan[unit]) for unit in team), np.zeros(16)) for team in teams]
        found[name] = np.linalg.norm(targets_kw - totals_kw, axis=1).sum()
    size = np.linalg.norm(targets_kw, axis=1).sum() / 100
    found |= {"optimum": errors.min(), "mean choice": errors.mean(), "gap": found["agents"] - errors.min()}
    return {f"{name} (%)": float(error / size) for name, error in found.items()}
