"""Validating synthetic household schedules on the European LV feeder."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import cosim
from grid_models.households import synthetic_profiles_kw

_COLUMNS = [f"LOAD{number}.p_kw" for number in range(1, 56)]
_PEER_STEPS = 20


def measure_day() -> Iterator[str]:
    day = pd.DataFrame(synthetic_profiles_kw(55, 1), pd.Index(60 * np.arange(1440), name="time_s"), _COLUMNS)
    cosim.validate("european-lv", day[:2])  # imports
    ours_s, one_s, some_s = (
        _seconds(day[:rows], engine)
        for rows, engine in ((1440, None), (1, "pandapower"), (1 + _PEER_STEPS, "pandapower"))
    )
    peer_s = (some_s - one_s) / _PEER_STEPS * 1440
    yield f"1,440 steps in {ours_s:.2f} s; {peer_s / ours_s:.0f} times as fast as runpp_3ph"
    yield f"runpp_3ph: {peer_s:.0f} s, extrapolated from {_PEER_STEPS} steps"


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
            _, status, usage = os.wait4(process.pid, 0)  # POSIX only
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode not in (0, 1) or not Path(name, "report.html").is_file():
                raise RuntimeError(f"{label} did not validate")
            Path(name, "report.html").unlink()
            peaks_mb.append(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
            yield f"{label} at 15 min: {time.perf_counter() - start_s:.0f} s, {peaks_mb[-1]:.0f} MB at the peak"
    yield f"the year takes {peaks_mb[1] / peaks_mb[0]:.1f} times the day's memory"


def _seconds(schedule: pd.DataFrame, engine: str | None) -> float:
    start_s = time.perf_counter()
    cosim.validate("european-lv", schedule, engine=engine)
    return time.perf_counter() - start_s
