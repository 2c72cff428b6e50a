"""The figures of docs/commitment.md: the four experiments of Dibangoye et al., and random days, on models."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cosim
from benchmarks.days import cost, judged, random_day
from benchmarks.loop import closed_loop, lines, over
from cosim.agents.central import Central
from cosim.agents.pdpgo import Pdpgo

#: Synthetic, in kW for each hour. The second has the paper's step to 15 and 20 kW at 16:00 and 17:00.
STEADY_KW = (4, 4, 4, 4, 5, 7, 10, 13, 9, 7, 10, 14, 9, 7, 12, 5, 8, 15, 16, 12, 7, 10, 5, 4)
STEPPED_KW = (*STEADY_KW[:16], 15, 20, *STEADY_KW[18:])


def three_sets(demand_kw: tuple[int, ...], horizon: int) -> tuple[float, pd.Series]:
    """The cost of a day that `cosim plan` plans by the hour, and its shortfalls."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "demand.csv")
        file.write_text("time_h,load_kw\n" + "".join(f"{hour},{p_kw}\n" for hour, p_kw in enumerate(demand_kw)))
        keys: dict[str, Any] = dict.fromkeys(("servers", "faults", *(f"units.diesel_{number}" for number in (4, 5, 6))))
        keys |= {"series.demand.file": str(file), "scheduler.period": "1h", "scheduler.horizon": horizon}
        scenario = cosim.load_scenario("rtlab-testbed", keys)
    plan, specs = cosim.plan(scenario), scenario.task.specs
    return cost(specs, {name: plan.schedule[f"{name}.p_kw"] for name in specs}, 3600), plan.shortfall_kw


def measure_experiments() -> Iterator[str]:
    five = {"units.diesel_6": None, "servers": None, "faults.third": None}
    days = {
        "1: five sets": five | {"faults": None},
        "1: six sets": {"faults": None},
        "2: five sets, one breakdown": five | {"faults.second": None},
        "2: six sets, three breakdowns": {},
    }
    yield from lines("rtlab-testbed in the loop", over(_in_the_loop, days.values()).set_axis(list(days)))

    rows = {}
    for name, demand_kw in (("3: first demand", STEADY_KW), ("3: with the step", STEPPED_KW)):
        for horizon in (24, 1):
            paid, shortfall_kw = three_sets(demand_kw, horizon)
            rows[name, f"horizon {horizon}"] = {"cost": paid, "unmet (kWh)": shortfall_kw.sum()}
    yield from lines("three sets, planned by the hour", pd.DataFrame(rows).T)

    rows = {}
    for units, periods in ((3, 24), (4, 24), (5, 24), (6, 24), (6, 96), (12, 24), (50, 24), (50, 96)):
        rows[f"4: {units} sets", f"{periods} periods"] = _day({"seed": 0, "units": units, "periods": periods})
    yield from lines("a random day, against central's best within a minute", pd.DataFrame(rows).T)


def _in_the_loop(keys: dict[str, Any]) -> dict[str, float]:
    signals, _ = closed_loop("rtlab-testbed", keys)
    missed_kw = signals["scheduler.imbalance_kw"].abs()
    return {
        "running cost": signals.filter(like=".cost_per_h").sum().sum() / 60,
        "mean imbalance (kW)": missed_kw.mean(),
        "minutes in a row above 0.1 kW": (missed_kw > 0.1).groupby((missed_kw <= 0.1).cumsum()).sum().max(),
    }


def measure_days() -> Iterator[str]:
    for count, slow in ((100, False), (40, True)):
        days = over(_day, [{"seed": seed, "units": 3 + seed % 4, "slow": slow} for seed in range(count)])
        title = f"{count} random days of 3 to 6 sets{', whose ramps bind' * slow}; central misses the demand on "
        yield from lines(f"{title}{(days['unmet by central (kW)'] > 1e-3).sum()}", days.agg(["mean", "max"]).T)
        yield f"days on which pdpgo misses more: {(days['unmet beyond central (kW)'] > 1e-3).sum()}"


def _day(keys: dict[str, Any]) -> dict[str, float]:
    problem, plans, seconds = random_day(**keys), [], []
    for scheduler in (Pdpgo(), Central(time_limit=120)):
        start_s = time.perf_counter()
        plans.append(scheduler.plan(problem))
        seconds.append(time.perf_counter() - start_s)
    (ours, missed_kw, broken), (best, least_kw, _) = (judged(problem, plan) for plan in plans)
    return {
        "cost above central (%)": 100 * (ours / best - 1),
        "unmet by central (kW)": least_kw.sum(),
        "unmet beyond central (kW)": max(missed_kw.sum() - least_kw.sum(), np.max(missed_kw * (least_kw.sum() < 1e-3))),
        "broken limits": broken,
        "messages": plans[0].details.figures["messages"],
        "seconds": seconds[0],
        "central's seconds": seconds[1],
    }
