"""Validating synthetic household schedules on the European LV feeder."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandapower
import pandas as pd
from power_grid_model import PowerGridModel

import cosim
from benchmarks.memory import high_water_mb
from grid_models.bundled import european_lv
from grid_models.engines.unbalanced import PowerGridModelEngine
from grid_models.households import synthetic_profiles_kw

_COLUMNS = [f"LOAD{number}.p_kw" for number in range(1, 56)]
_PEER_STEPS, _ROUNDS = 10, 5


def measure_day() -> Iterator[str]:
    """Ours is the whole call with its checks; each peer only solves, on a grid that is ready."""
    day = pd.DataFrame(synthetic_profiles_kw(55, 1), pd.Index(60 * np.arange(1440), name="time_s"), _COLUMNS)
    cosim.validate("european-lv", day[:2])  # imports
    rounds = np.array([(_seconds(day), _loop_s(day), _batch_s(day)) for _ in range(_ROUNDS)])
    (ours_s, loop_s, batch_s), (_, over_loop, over_batch) = np.median([rounds, rounds / rounds[:, :1]], axis=1)
    yield f"1,440 steps in {ours_s:.2f} s"
    yield f"a runpp_3ph loop: {loop_s:.0f} s, extrapolated from {_PEER_STEPS} steps; {over_loop:.0f} times as long"
    yield f"a plain power-grid-model batch: {batch_s:.2f} s; {over_batch:.1f} times as long"


def measure_year() -> Iterator[str]:
    """The whole command in a process of its own, with PV that breaks the voltage band on most summer days."""
    times = pd.date_range("2026-01-01", periods=365 * 96, freq="15min", tz="Europe/Berlin", name="time")
    days = [synthetic_profiles_kw(55, seed).reshape(96, 15, 55).mean(axis=1) for seed in range(365)]
    year = pd.DataFrame(np.vstack(days), times, _COLUMNS)
    sun = np.sin((times.hour + times.minute / 60 - 6) / 12 * np.pi).to_numpy().clip(0)
    year["bus.899.p_kw"] = 120 * sun * np.sin(np.pi * times.dayofyear.to_numpy() / 365)
    with tempfile.TemporaryDirectory() as name:
        peaks_mb = []
        for label, rows in (("a day", 96), ("a year", len(year))):
            year[:rows].to_csv(Path(name, "plan.csv"), float_format="%.3f")
            outputs = ["--details", "details.parquet", "--report", "report.html", "--json"]
            command = [sys.executable, "-m", "cosim", "validate", "european-lv", "plan.csv", *outputs]
            start_s = time.perf_counter()
            process = subprocess.Popen(command, cwd=name, stdout=subprocess.DEVNULL)
            peaks_mb.append(0.0)
            while process.poll() is None:
                peaks_mb[-1] = max(peaks_mb[-1], high_water_mb(process.pid))
                time.sleep(0.02)
            if process.returncode not in (0, 1) or not Path(name, "report.html").is_file():
                raise RuntimeError(f"{label} did not validate")
            Path(name, "report.html").unlink()
            yield f"{label} at 15 min: {time.perf_counter() - start_s:.0f} s, {peaks_mb[-1]:.0f} MB at the peak"
    yield f"the year takes {peaks_mb[1] / peaks_mb[0]:.1f} times the day's memory"


def _seconds(day: pd.DataFrame) -> float:
    start_s = time.perf_counter()
    cosim.validate("european-lv", day)
    return time.perf_counter() - start_s


def _loop_s(day: pd.DataFrame) -> float:
    net, columns = european_lv().net, ["p_a_mw", "p_b_mw", "p_c_mw"]
    phases, start_s = net.asymmetric_load[columns].to_numpy() != 0, time.perf_counter()
    for p_kw in day.to_numpy()[:: len(day) // _PEER_STEPS]:
        net.asymmetric_load[columns] = phases * p_kw[:, None] / 1e3
        pandapower.runpp_3ph(net, numba=False)
    return (time.perf_counter() - start_s) / _PEER_STEPS * len(day)


def _batch_s(day: pd.DataFrame) -> float:
    """With its quicker method; the default, Newton-Raphson, takes over twice as long."""
    data = PowerGridModelEngine(european_lv(), [])._data
    model, loads = PowerGridModel(data), data["asym_gen"]
    p_w = -1e3 * (loads["p_specified"] != 0) * day.to_numpy()[:, :, None]
    update = {"id": np.tile(loads["id"], (len(day), 1)), "p_specified": p_w, "q_specified": 0.3287 * p_w}
    start_s = time.perf_counter()
    model.calculate_power_flow(
        symmetric=False, calculation_method="iterative_current", update_data={"asym_gen": update}
    )
    return time.perf_counter() - start_s
