"""A whole step in `model` mode with its recording, beside stock mosaik with mosaik-pandapower-2; and many units."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from statistics import median
from typing import Any

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower
import pandapower.networks
from loguru import logger

import cosim
from benchmarks.memory import high_water_mb

_ROUNDS, _OUR_STEPS, _PEER_STEPS = 5, 3000, 60
_OURS: dict[str, tuple[str, dict[str, Any]]] = {
    "IEEE 14": ("ieee14-diesel", {"step": "1s", "start": "2026-01-15T10:00:00+01:00"}),
    "European LV": ("european-lv-chp", {"step": "1s"}),
}


class Source(mosaik_api_v3.Simulator):
    """The peer's units: a new power on every step. It also takes their voltages, and keeps them in a list."""

    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": ["p_mw", "vm_pu"]}
        super().__init__({"type": "time-based", "models": {"Unit": model}})
        self._random, self._rows = np.random.default_rng(0), []

    def create(self, num: int, model: str) -> list[dict[str, str]]:
        return [{"eid": str(number), "type": model} for number in range(num)]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self._rows.append(inputs)
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return {eid: {"p_mw": 0.004 * self._random.random()} for eid in outputs}


def measure() -> Iterator[str]:
    for grid, (name, keys) in _OURS.items():
        pairs = [(_ours_s(name, keys), _peer_s(grid)) for _ in range(_ROUNDS)]
        ours_s, peer_s = map(median, zip(*pairs, strict=True))
        ratio = median(peer / ours for ours, peer in pairs)
        yield f"{grid}: {1e3 * ours_s:.2f} ms a step, the peer {1e3 * peer_s:.1f} ms; {ratio:.0f} times as fast"


def noisy(bus: str) -> dict[str, Any]:
    """A meter whose power is new on every step, so that no power flow can be skipped."""
    meter = {"type": "meter", "bus": bus, "series": "noise"}
    return {"series.noise": {"value": 1, "noise": {"sigma": 0.2}}, "units.noise": meter}


def _ours_s(name: str, keys: dict[str, Any], steps: int = _OUR_STEPS) -> float:
    scenario = cosim.load_scenario(
        name, keys | noisy("9" if name.startswith("ieee14") else "899") | {"duration": steps}
    )
    with tempfile.TemporaryDirectory() as folder:
        return cosim.run(scenario, out=folder).summary["wall_s"] / steps


def _peer_s(grid: str) -> float:
    if grid == "IEEE 14":
        net, buses = pandapower.networks.case14(), (8, 12, 13)
    else:
        net, buses = pandapower.networks.ieee_european_lv_asymmetric(), (899,)
    logger.disable("mosaik_components")
    config = {"Grid": {"python": "mosaik_components.pandapower:Simulator"}, "Source": {"python": f"{__name__}:Source"}}
    with (
        warnings.catch_warnings(action="ignore"),
        mosaik.World(config, skip_greetings=True, configure_logging=False) as world,
    ):
        simulator = world.start("Grid", step_size=1)
        nodes = {each.eid: each for each in simulator.Grid(net=net).children}
        sources, sinks = (world.start("Source").Unit.create(len(buses)) for _ in range(2))
        for bus, source, sink in zip(buses, sources, sinks, strict=True):
            world.connect(source, nodes[f"Bus-{bus}"], ("p_mw", "P_gen[MW]"))
            world.connect(nodes[f"Bus-{bus}"], sink, ("Vm[pu]", "vm_pu"))
        start_s = time.perf_counter()
        world.run(until=_PEER_STEPS, print_progress=False)
        return (time.perf_counter() - start_s) / _PEER_STEPS


def measure_units() -> Iterator[str]:
    found = {}
    for count in (100, 1000):
        runs = [json.loads(subprocess.check_output([sys.executable, "-m", __name__, str(count)])) for _ in range(3)]
        step_s, whole_s, peak_mb = found[count] = np.median(runs, axis=0)
        yield f"{count:,} units: {1e3 * step_s:.1f} ms a step, {whole_s:.1f} s from file to report, {peak_mb:.0f} MB"
    yield "ten times the units: {:.1f} times the step, {:.1f} times the whole, {:.1f} times the memory".format(
        *found[1000] / found[100]
    )


def _fleet(count: int) -> list[float]:
    """Diesel sets under `merit-order`, for 600 steps and four plans."""
    unit = {
        "type": "diesel",
        "bus": {"one_of": [9, 13, 14]},
        "p_min_kw": 1,
        "p_max_kw": 10,
        "ramp_kw_per_s": 0.01,
        "lag": 2,
    }
    unit["cost"] = {"quadratic": {"between": [0.1, 1]}, "linear": {"between": [1, 5]}}
    keys = {"units": None, "devices": None, "fleets.set": {"count": count, "unit": unit}, "step": 6, "duration": 3600}
    keys["series"] = {"demand": {"value": 5 * count, "noise": {"sigma": count, "every": 900}}}
    start_s = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        summary = cosim.run(cosim.load_scenario("ieee14-diesel", keys), out=folder).summary
    return [summary["wall_s"] / 600, time.perf_counter() - start_s, high_water_mb()]


if __name__ == "__main__":
    print(json.dumps(_fleet(int(sys.argv[1]))))
