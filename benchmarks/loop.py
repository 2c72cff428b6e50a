"""A `model` run without power flow and recording, for studies over many seeds. A test holds it to a whole run."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import pandas as pd

import cosim
from cosim.options import RunOptions, make_rig
from cosim.world import make_dispatcher


def closed_loop(name: str, overrides: Mapping[str, Any]) -> tuple[pd.DataFrame, list[float]]:
    """The signals that hold numbers, by seconds, and how long each plan took."""
    scenario, seconds = cosim.load_scenario(name, overrides), []
    scheduler = scenario.scheduler()

    class Timed:
        def plan(self, problem: cosim.Problem) -> Any:
            start_s = time.perf_counter()
            plan = scheduler.plan(problem)
            seconds.append(time.perf_counter() - start_s)
            return plan

    rig = make_rig(scenario, RunOptions())
    dispatcher, rows = make_dispatcher(replace(scenario, make_scheduler=Timed), rig), []
    for step in range(scenario.steps):
        signals = rig.sense(step)
        decision = dispatcher.step(step * scenario.step_s, signals, rig.setpoints_kw(), rig.take_events())
        if failures := [event["message"] for event in decision.events if event["kind"] == "plan_failed"]:
            raise RuntimeError(failures[0])
        rig.act(step, decision.requests_kw, {})
        rows.append(signals | decision.signals)
    return pd.DataFrame(rows, [step * scenario.step_s for step in range(scenario.steps)]).select_dtypes(
        "number"
    ), seconds


def over(measure: Callable[[dict[str, Any]], dict[str, float]], cases: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """A row of figures for each case, from all cores."""
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(pool.map(measure, cases))


def lines(title: str, table: pd.DataFrame) -> list[str]:
    return [
        title,
        *table.to_string(float_format=lambda value: f"{value:,.{2 if abs(value) < 1000 else 0}f}").split("\n"),
    ]
