"""Runs the benchmarks named on the command line, or all."""

import os
import platform
import sys

from benchmarks import failsafe, memory, soak, timing, validation

BENCHMARKS = {
    "timing": timing.measure,
    "validate": validation.measure_day,
    "year": validation.measure_year,
    "failsafe": failsafe.measure,
    "soak": soak.measure,
    "memory": memory.measure,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"there is no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(BENCHMARKS)}")
print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores")
for name in sys.argv[1:] or BENCHMARKS:
    for line in BENCHMARKS[name]():
        print(f"{name}: {line}", flush=True)
