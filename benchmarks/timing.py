"""How late steps begin with both emulated protocols in the loop, beside a loop that only sleeps."""

import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import cosim

STEP_S, STEPS = 0.02, 1000


def measure() -> Iterator[str]:
    start_s, bare_ms = time.perf_counter(), []
    for step in range(1, STEPS + 1):
        time.sleep(max(start_s + step * STEP_S - time.perf_counter(), 0))
        bare_ms.append(1e3 * (time.perf_counter() - start_s - step * STEP_S))
    scenario = cosim.load_scenario("ieee14-diesel", {"step": STEP_S, "duration": STEP_S * STEPS})
    with tempfile.TemporaryDirectory() as folder:
        run = cosim.run(scenario, mode="emulated", speed=1, out=folder)
        ours_ms, overruns = run.signals["clock.lateness_ms"], run.summary["clock"]["overruns"]
    yield f"{STEPS} steps of {1e3 * STEP_S:g} ms, emulated: {_lateness(ours_ms)}, {overruns} overruns"
    yield f"a bare deadline sleep: {_lateness(bare_ms)}"


def _lateness(values_ms: Any) -> str:
    least, median, p99 = np.percentile(values_ms, [0, 50, 99])
    return f"late by at least {least:.2f} ms, median {median:.2f} ms, 99th percentile {p99:.2f} ms"
