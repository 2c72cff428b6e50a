"""A scenario over many seeds and settings, on Dask."""

import hashlib
import itertools
import json
import logging
import math
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from cosim.comparing import FIGURES, figures
from cosim.errors import CosimError, InputError, RunError
from cosim.options import RunOptions, make_rig
from cosim.outputs import inert, replacing
from cosim.recording.inputs import write_inputs
from cosim.recording.names import INPUTS
from cosim.runner import run
from cosim.scenario.loading import load_scenario
from hil.spec import Mode

MOST_RUNS = 10_000
TABLE, _JOURNAL, _LOCK = "sweep.csv", "results.jsonl", "sweep.lock"
_CONNECT_S = 10


@dataclass(frozen=True)
class Case:
    key: str  #: changes with anything that could change the result
    columns: dict[str, Any]  #: the seed, and the keys that are varied
    name: str
    files: dict[str, bytes]


def make_cases(
    source: str, fixed: Mapping[str, Any], varied: Mapping[str, Sequence[Any]], seeds: Sequence[int], mode: Mode
) -> list[Case]:
    """Every combination is checked before any is run."""
    if mode == "live":
        raise InputError("a sweep never drives real devices; use --mode model or emulated")
    if "seed" in varied:
        raise InputError("give the seeds with --seeds, and not with --vary")
    if (count := max(len(seeds), 1) * math.prod(map(len, varied.values()))) > MOST_RUNS:
        raise InputError(f"{count:,} runs are past the limit of {MOST_RUNS:,}; split the sweep")
    cases, shared = dict[str, Case](), dict[bytes, bytes]()
    for values in itertools.product(*varied.values()):
        keys = dict(zip(varied, values, strict=True))
        scenario = load_scenario(source, {**fixed, **keys})
        if scenario.settings.remote.model_fields_set:
            raise InputError("a sweep cannot use served parts; remove `remote`, or add --set remote=null")
        make_rig(scenario, RunOptions(mode, speed="max" if mode == "model" else None))
        with tempfile.TemporaryDirectory() as folder:
            write_inputs(Path(folder), scenario)
            files = {name: shared.setdefault(data, data) for name, data in _read(Path(folder, INPUTS)).items()}
        digest = hashlib.sha256(b"".join(name.encode() + hashlib.sha256(data).digest() for name, data in files.items()))
        for seed in seeds or [scenario.settings.seed]:
            key = hashlib.sha256(f"{digest.hexdigest()}/{seed}/{mode}".encode()).hexdigest()[:12]
            cases.setdefault(key, Case(key, keys | {"seed": seed}, scenario.name, files))
    return list(cases.values())


def sweep(
    cases: Sequence[Case],
    mode: Mode,
    out: Path,
    cluster: str | None,
    workers: int | None,
    keep: bool,
    on_progress: Callable[[int, int], None],
) -> pd.DataFrame:
    """Each result is on disk as soon as it is in, and is not worked out again."""
    with _journal(out) as (done, note):
        left = [case for case in cases if case.key not in done or (keep and not (out / "runs" / case.key).is_dir())]
        try:
            for number, (case, row, files) in enumerate(
                _results(left, mode, cluster, workers, keep) if left else (), 1
            ):
                _write(out / "runs" / case.key, files)
                note(case.key, row)
                on_progress(len(cases) - len(left) + number, len(cases))
        finally:
            rows = [{"run": case.key} | case.columns | done[case.key] for case in cases if case.key in done]
            table = pd.DataFrame(
                rows, columns=list(dict.fromkeys(["run", *cases[0].columns, "ok", *FIGURES, "problems"]))
            )
            with replacing(out / TABLE) as path:
                text = table.map(lambda value: inert(value) if isinstance(value, str) else value)
                text.rename(columns=inert).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")
    return table


def run_case(name: str, files: dict[str, bytes], seed: int, mode: Mode, keep: bool) -> tuple[str, dict[str, bytes]]:
    """On a worker, which needs this package and none of the user's files."""
    with tempfile.TemporaryDirectory() as folder:
        _write(Path(folder, name), files)
        try:
            result = run(load_scenario(Path(folder, name), {"seed": seed}), mode=mode, out=Path(folder, ".run"))
        except CosimError as error:
            return json.dumps(_failure(error)), {}
        row = {"ok": result.ok, **figures(result), "problems": "; ".join(result.summary["problems"])}
        return json.dumps(row), _read(result.path) if keep else {}


def _results(
    cases: Sequence[Case], mode: Mode, address: str | None, workers: int | None, keep: bool
) -> Iterator[tuple[Case, dict[str, Any], dict[str, bytes]]]:
    from distributed import Client, LocalCluster, as_completed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        cluster: Any = address
        if address is None:  # Dask's messages are code, so even on loopback only we may send any
            count, keys = min(workers or os.cpu_count() or 1, len(cases)), {"host": "127.0.0.1", "security": True}
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                memory_limit=0,
                **keys,
            )
            stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(cluster, timeout=_CONNECT_S, set_as_default=False))
        except (OSError, ValueError) as error:
            raise RunError(f"no Dask scheduler answers at {address} ({error})") from error
        waiting, running, finished = iter(cases), dict[Any, Case](), as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for case in itertools.islice(waiting, count):
                future = client.submit(run_case, case.name, case.files, case.columns["seed"], mode, keep, pure=False)
                running[future] = case
                finished.add(future)

        submit(max(2 * sum(client.nthreads().values()), 4))
        for future in finished:
            try:
                text, files = future.result()
                row = json.loads(text)
            except Exception as error:  # the workers that it ran on have all died, or lack this package
                row, files = _failure(error), {}
            yield running.pop(future), row, files
            submit(1)


def _failure(error: Exception) -> dict[str, Any]:
    return {"ok": False, "status": "error", "problems": " ".join(f"{type(error).__name__}: {error}".split())}


@contextmanager
def _journal(out: Path) -> Iterator[tuple[dict[str, dict[str, Any]], Callable[[str, dict[str, Any]], None]]]:
    """What is done, by key, and a function that adds to it. An error and a line that was cut off count as not done."""
    if out.exists() and not (out / _JOURNAL).is_file() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} holds something that is not a sweep; choose another folder")
    try:
        out.mkdir(parents=True, exist_ok=True)
        with (out / _JOURNAL).open("a+b", buffering=0) as file, FileLock(out / _LOCK, timeout=0):
            done: dict[str, dict[str, Any]] = {}
            for line in (out / _JOURNAL).read_bytes().splitlines():
                try:
                    key, row = json.loads(line)
                    done |= {key: row} if row["status"] != "error" else {}
                except (ValueError, TypeError, KeyError):
                    continue

            def note(key: str, row: dict[str, Any]) -> None:
                done[key] = row
                file.write(b"\n" + json.dumps([key, row]).encode())

            yield done, note
    except Timeout:
        raise InputError(f"another sweep is writing to {out}; wait for it, or choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error.strerror or error})") from error


def _read(folder: Path) -> dict[str, bytes]:
    files = sorted(each for each in folder.rglob("*") if each.is_file())
    return {each.relative_to(folder).as_posix(): each.read_bytes() for each in files}


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        if (file := (folder / name).resolve()).is_relative_to(folder.resolve()):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(data)
