"""How soon an outside Modbus server sees the move to the safe state, after a signal to the main process."""

import contextlib
import signal
import tempfile
import time
from collections.abc import Iterator

import psutil

from tests.support import OutsideGenset, cli_process, genset_scenario, wait_until

_ROUNDS = 3


def measure() -> Iterator[str]:
    for name in ("SIGINT", "SIGTERM", "SIGKILL", "SIGSTOP"):
        delays_s, left = zip(*(_strike(getattr(signal, name)) for _ in range(_ROUNDS)), strict=True)
        yield (
            f"{name}: the first lower setpoint after at most {max(delays_s):.2f} s, "
            f"{max(delays_s) / 0.1:.1f} steps; {sum(left)} processes left"
        )


def _strike(number: int) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), OutsideGenset() as genset:
        defaults = ["--set", "step=100ms", "--set", "safety=null"]
        scenario = genset_scenario(genset.url, duration="10min", ramp=5)
        with cli_process("run", scenario, "--mode", "live", "--arm", *defaults) as process:
            wait_until(lambda: genset.setpoints.count(5) > 3)
            helpers, before = psutil.Process(process.pid).children(recursive=True), len(genset.setpoints)
            struck_s = time.perf_counter()
            process.send_signal(number)
            wait_until(lambda: genset.setpoints[-1] == 0)
            process.send_signal(signal.SIGCONT)
            process.communicate(timeout=60)
        left = [each for each in psutil.wait_procs(helpers, 1)[1] if each.status() != psutil.STATUS_ZOMBIE]
        return next(time_s for time_s, p_kw in genset.timed_floats()[before:] if p_kw < 5) - struck_s, len(left)
