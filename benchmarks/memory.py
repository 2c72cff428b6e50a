"""The peak memory of each process of an emulated run, and of one with ten times the steps."""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import psutil

STEPS = 5000


def measure() -> Iterator[str]:
    short, long = (_peaks_mb(steps) for steps in (STEPS, 10 * STEPS))
    for name, peak_mb in long.items():
        yield f"{name}: {short[name]:.0f} MB for {STEPS:,} steps, {peak_mb / short[name]:.2f} times that for ten times"


def high_water_mb(pid: int | str = "self") -> float:
    """Linux only, and 0 once the process has ended. `ru_maxrss` would start at the size of its parent."""
    _, found, rest = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")
    return int(rest.split()[0]) / 1024 if found else 0.0


def _peaks_mb(steps: int) -> dict[str, float]:
    peaks_mb: dict[str, float] = defaultdict(float)
    options = ["--mode", "emulated", "--speed", "max", "--set", "step=1s", "--duration", f"{steps}s"]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cosim", "run", "ieee14-diesel", *options]
        main = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while main.poll() is None:
            with contextlib.suppress(psutil.Error):  # a process may end at any moment
                for process in (main, *main.children()):
                    name = next((word for word in process.cmdline() if word.startswith("hil.")), "main")
                    peaks_mb[name] = max(peaks_mb[name], process.memory_info().rss / 2**20)
            time.sleep(0.02)
    if main.returncode:
        raise RuntimeError(f"{command} failed")
    return peaks_mb
