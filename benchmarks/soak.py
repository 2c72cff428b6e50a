"""Armed runs against emulators with seeded faults, judged by the emulators' own log and clock."""

import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

import cosim
from tests.support import wait_until

RUNS, FAULTS_PER_RUN = 4, 50
_FIRST_FAULT_S, _FAULT_EVERY_S, _DURATION_S = 15.0, 0.8, 55
_LOW_KW, _HIGH_KW, _RAMP_KW_PER_S, _STALE_AFTER_S = 1.0, 10.0, 8.0, 0.4
#: The emulators show their clock only this often.
_TICK_S = 0.025
_COSIM = [sys.executable, "-m", "cosim"]
_AMOUNTS = {
    "breakdown": None,
    "under-delivery": ("share", 0.3, 0.9),
    "frozen": None,
    "noise": ("sigma", 0.05, 0.3),
    "delay": ("by", 0.02, 0.6),
    "dropped-link": None,
    "restart": None,
}


def measure() -> Iterator[str]:
    results = pd.DataFrame([_soak(seed) for seed in range(RUNS)])
    total = results.sum()
    yield f"{RUNS * FAULTS_PER_RUN} faults in {RUNS} runs, {total.met:.0f} of them begun while the run was writing"
    yield f"{total.writes:.0f} setpoints, {total.unsafe:.0f} unsafe; {total.lost:.0f} lost links"
    yield (
        f"{total.good:.0f} good and {total.stale:.0f} stale readings; the oldest good one was "
        f"{results.oldest_s.max() / _STALE_AFTER_S:.2f} times stale_after, and {total.too_old:.0f} were too old"
    )
    yield f"{total.whole:.0f} runs completed, opened with every step, and ended in a confirmed safe state"
    for seed, ending in results.ending[~results.whole].items():
        yield f"seed {seed} did not: {ending}"


def _soak(seed: int) -> dict[str, Any]:
    """Raises TimeoutExpired if the run hangs."""
    faults = _faults(random.Random(seed))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scenario = _write_scenario(folder, faults, seed)
        serve = [*_COSIM, "emulate", scenario, "--free-ports", "--json", "--log"]
        log = folder / "log"
        with (
            log.open("w") as lines,
            subprocess.Popen(
                serve,
                stdout=lines,
            ) as emulator,
        ):
            try:
                urls = json.loads(wait_until(log.read_text))["devices"]
                live = [*_COSIM, "run", scenario, "--mode", "live", "--arm", "--out", folder / "run"]
                live += [f"--set=devices.{device}.url={url}" for device, url in urls.items()]
                done = subprocess.run(live, check=False, capture_output=True, text=True, timeout=_DURATION_S + 60)
            finally:
                emulator.terminate()
        writes = pd.read_json(log, lines=True, precise_float=True).query("point == 'p_set_kw'")
        run = cosim.load_run(folder / "run")
        ages_s = pd.concat([_true_ages_s(run, device) for device in urls])
        complete = len(run.signals) == 10 * _DURATION_S and run.summary["status"] == "completed"
        return {
            "met": sum(writes.time_s.min() < fault["at"] < writes.time_s.max() for fault in faults),
            "writes": len(writes),
            "unsafe": sum(_count_unsafe(device, own, faults) for device, own in writes.groupby("device")),
            "lost": (run.events["kind"] == "device_lost").sum(),
            "good": len(ages_s),
            "stale": sum((run.signals[f"{device}.clock.quality"] == "stale").sum() for device in urls),
            "oldest_s": ages_s.max(),
            "too_old": (ages_s > _STALE_AFTER_S + _TICK_S).sum(),
            "whole": complete and not run.summary["unsafe"],
            "ending": f"{run.summary['status']}, {run.summary.get('problems')}\n{done.stderr}",
        }


def _faults(chance: random.Random) -> list[dict[str, Any]]:
    faults = []
    for number in range(FAULTS_PER_RUN):
        kind, device = chance.choice(list(_AMOUNTS)), chance.choice(["modbus", "opcua"])
        target = device if kind in ("delay", "dropped-link", "restart") else f"on_{device}"
        at_s = _FIRST_FAULT_S + _FAULT_EVERY_S * (number + chance.random())
        faults.append({"type": kind, "target": target, "at": at_s, "for": chance.uniform(0.1, 1.5)})
        if amount := _AMOUNTS[kind]:
            faults[-1][amount[0]] = chance.uniform(*amount[1:])
    return faults


def _write_scenario(folder: Path, faults: list[dict[str, Any]], seed: int) -> Path:
    chance = random.Random(-seed)
    rows = "".join(f"{t},{chance.uniform(-3, 15)},{chance.uniform(-3, 15)}\n" for t in range(_DURATION_S))
    (folder / "plan.csv").write_text("time_s,on_modbus.p_kw,on_opcua.p_kw\n" + rows)
    (folder / "clock.csv").write_text("time_s,kw\n0,0\n1000,1000\n")
    access = {"p_kw": "read", "fault": "read", "clock": "read", "p_set_kw": "write"}
    places = {
        "modbus": [{"register": "holding", "address": 2 * number, "type": "float32"} for number in range(len(access))],
        "opcua": [{"node": f"nsu=urn:soak;s={point}"} for point in access],
    }
    devices, units = {}, {}
    for device, url in (("modbus", "modbus://127.0.0.1:502"), ("opcua", "opc.tcp://127.0.0.1:4840")):
        points = {point: place | {"access": access[point]} for point, place in zip(access, places[device], strict=True)}
        devices[device] = {"url": url, "timeout": 0.3, "stale_after": _STALE_AFTER_S, "points": points}
        limits = {"p_min_kw": _LOW_KW, "p_max_kw": _HIGH_KW, "ramp_kw_per_s": _RAMP_KW_PER_S}
        units[f"on_{device}"] = {"type": "diesel", "bus": 9, "device": device, "safe": {"p_kw": 0}, **limits}
        units[f"clock_{device}"] = {"type": "meter", "bus": 9, "series": "clock", "points": {"p_kw": f"{device}.clock"}}
    scenario = {
        "version": 1,
        "duration": _DURATION_S,
        "step": 0.1,
        "seed": seed,
        "grid": {"model": "ieee14"},
        "series": {"clock": {"file": "clock.csv", "interpolation": "linear"}},
        "devices": devices,
        "units": units,
        "scheduler": {"type": "fixed", "file": "plan.csv"},
        "faults": {f"fault_{number}": fault for number, fault in enumerate(faults)},
    }
    (folder / "soak.yaml").write_text(json.dumps(scenario))
    return folder / "soak.yaml"


def _true_ages_s(run: cosim.Run, device: str) -> pd.Series:
    """Of the readings marked good, by the clock that the device serves. The freshest sets the offset of the two."""
    signals = run.signals[run.signals[f"{device}.clock.quality"] == "good"]
    taken_s = (signals.index - run.signals.index[0]).total_seconds() + signals["clock.lateness_ms"] / 1e3
    behind_s = taken_s - signals[f"{device}.clock"]
    return behind_s - behind_s.min()


def _count_unsafe(device: str, writes: pd.DataFrame, faults: list[dict[str, Any]]) -> int:
    """Outside band or ramp. A set that a fault has stopped has no power to ramp down, so that fall is free."""
    stops_s = [f["at"] for f in faults if f["type"] in ("breakdown", "restart") and f["target"].endswith(device)]
    unsafe = int((~(writes.value.eq(0) | writes.value.between(_LOW_KW, _HIGH_KW))).sum())
    off_s = 0.0
    for before, after in pairwise(writes.itertuples()):
        off_s = off_s if before.value else before.time_s
        allowed_kw = _RAMP_KW_PER_S * (after.time_s - before.time_s) + 1e-3
        allowed_kw = allowed_kw if before.value and after.value else max(allowed_kw, _LOW_KW)
        has_stopped = any(off_s < stop_s <= after.time_s for stop_s in stops_s)
        change_kw = after.value - before.value
        unsafe += change_kw > allowed_kw or (-change_kw > allowed_kw and not has_stopped)
    return unsafe
