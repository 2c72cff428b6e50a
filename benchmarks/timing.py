"""How steps keep their time, beside a loop that only sleeps and beside mosaik's own pacing."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import mosaik
import mosaik_api_v3
import numpy as np

import cosim
from benchmarks.step import noisy
from grid_models.arrays import Array

_STEP_S, _DURATION_S = 0.01, 60
_UDP_STEPS_S, _UDP_DURATION_S = (0.005, 0.003, 0.002, 0.0015, 0.001), 10
#: A step holds if at most this share of the steps overrun.
_HOLDS = 0.01


class Stamps(mosaik_api_v3.Simulator):
    times_s: ClassVar[list[float]] = []

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {"Stamp": {"public": True, "params": [], "attrs": []}}})

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": "stamp", "type": model}]

    def step(self, step: int, inputs: Any, max_advance: int) -> int:
        self.times_s.append(time.perf_counter())
        return step + 1

    def get_data(self, outputs: Any) -> Any:
        return {}


def measure() -> Iterator[str]:
    keys = {"start": "2026-01-15T10:00:00+01:00", "step": _STEP_S, "duration": _DURATION_S, **noisy("9")}
    ours_ms, overruns, _ = _emulated("ieee14-diesel", keys)
    yield f"{len(ours_ms):,} steps of {1e3 * _STEP_S:g} ms, emulated: {_lateness(ours_ms)}, {overruns} overruns"
    yield f"a bare deadline sleep: {_lateness(bare_sleep_ms(_STEP_S, _DURATION_S))}"
    Stamps.times_s.clear()
    config = {"Stamps": {"python": f"{__name__}:Stamps"}}
    with (
        warnings.catch_warnings(action="ignore"),
        mosaik.World(config, time_resolution=_STEP_S, skip_greetings=True, configure_logging=False) as world,
    ):
        world.start("Stamps").Stamp()
        world.run(until=len(ours_ms), rt_factor=1, print_progress=False)
    stamps_s = np.array(Stamps.times_s)
    yield f"mosaik's rt_factor: {_lateness(1e3 * (stamps_s - stamps_s[0] - _STEP_S * np.arange(len(stamps_s))))}"


def measure_udp() -> Iterator[str]:
    points = {"p_kw": {"index": 0}, "p_set_kw": {"index": 0, "access": "write"}}
    keys: dict[str, Any] = {
        "devices": {
            "genset": {"url": "udp://127.0.0.1:12000", "listen": "12001", "format": "asyncip", "points": points}
        }
    }
    keys |= {"units.diesel_2": None, "units.diesel_3": None, "duration": _UDP_DURATION_S, **noisy("9")}
    keys |= {"scheduler.period": "1min", "scheduler.horizon": 1}
    held_s = []
    for step_s in _UDP_STEPS_S:
        ours_ms, overruns, age_ms = _emulated("ieee14-diesel", keys | {"step": step_s})
        bare = (bare_sleep_ms(step_s, _UDP_DURATION_S) >= 1e3 * step_s).mean()
        held_s += [step_s] * (overruns <= _HOLDS * len(ours_ms))
        yield f"{1e3 * step_s:g} ms: {overruns / len(ours_ms):.2%} overrun, bare {bare:.2%}; age {age_ms:.1f} ms"
    yield f"the shortest step that holds: {f'{1e3 * min(held_s):g} ms' if held_s else 'none of these'}"


def bare_sleep_ms(step_s: float, duration_s: float) -> Array:
    start_s, late_ms = time.perf_counter(), []
    for step in range(1, round(duration_s / step_s) + 1):
        time.sleep(max(start_s + step * step_s - time.perf_counter(), 0))
        late_ms.append(1e3 * (time.perf_counter() - start_s - step * step_s))
    return np.array(late_ms)


def _emulated(name: str, keys: dict[str, Any]) -> tuple[Array, int, float]:
    with tempfile.TemporaryDirectory() as folder:
        run = cosim.run(cosim.load_scenario(name, keys), mode="emulated", speed=1, out=folder)
        if not run.ok:
            raise RuntimeError(run.summary["problems"])
        age_ms = run.signals["genset.p_kw.age_ms"].median()
        return run.signals["clock.lateness_ms"].to_numpy(), run.summary["clock"]["overruns"], age_ms


def _lateness(values_ms: Array) -> str:
    least, median, p99 = np.percentile(values_ms, [0, 50, 99])
    first, *_, last = map(np.median, np.array_split(values_ms, 10))
    return f"late by at least {least:.2f} ms, median {median:.2f}, 99th percentile {p99:.2f}, drift {last - first:+.2f}"
