"""Runs the benchmarks named on the command line, or all."""

import os
import platform
import sys

from benchmarks import coalitions, commitment, failsafe, memory, outside, pricing, soak, step, timing, trust, validation

BENCHMARKS = {
    "step": step.measure,
    "validate": validation.measure_day,
    "timing": timing.measure,
    "latency": outside.measure_latency,
    "points": outside.measure_points,
    "units": step.measure_units,
    "udp": timing.measure_udp,
    "year": validation.measure_year,
    "failsafe": failsafe.measure,
    "soak": soak.measure,
    "memory": memory.measure,
    "market": trust.measure_market,
    "one-group": trust.measure_one_group,
    "hierarchies": trust.measure_hierarchies,
    "recorded": trust.measure_recorded,
    "experiments": commitment.measure_experiments,
    "days": commitment.measure_days,
    "fleet": coalitions.measure_fleet,
    "products": coalitions.measure_products,
    "gaps": coalitions.measure_gaps,
    "instances": pricing.measure_instances,
    "round": pricing.measure_round,
}
#: All the figures of one page of the manual.
PAGES = {
    "speed": ["step", "validate", "timing", "latency", "points", "units", "udp"],
    "trust": ["market", "one-group", "hierarchies", "recorded"],
    "pdpgo": ["experiments", "days"],
    "cohda": ["fleet", "products", "gaps"],
    "local-pricing": ["instances", "round"],
}


def main(asked: list[str]) -> None:
    names = [name for each in asked for name in PAGES.get(each, [each])]
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"there is no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(BENCHMARKS | PAGES)}")
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    for name in names or BENCHMARKS:
        for line in BENCHMARKS[name]():
            print(f"{name}: {line}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
