"""Writes a run folder."""

import errno
import itertools
import json
import math
import os
import platform
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock

from cosim.errors import InputError
from cosim.recording.inputs import write_inputs
from cosim.recording.journal import Journal
from cosim.recording.names import EVENTS, INFO, LOCK
from cosim.recording.run import FORMAT_VERSION, write_json
from cosim.scenario.resolved import Scenario

_LIBRARIES = (
    "cosim-bridge", "mosaik", "pandapower", "lightsim2grid", "power-grid-model", "pymodbus", "asyncua",
    "numpy", "pandas",
)  # fmt: skip


def require_free(out: str | Path | None) -> None:
    if out is not None and Path(out).exists() and (not Path(out).is_dir() or any(Path(out).iterdir())):
        raise InputError(f"{out} already holds something, and a run never overwrites; choose another folder")


class Recorder:
    """A row is begun with a step's signals, and finished once the guard has decided that step's setpoints."""

    def __init__(
        self,
        scenario: Scenario,
        out: str | Path | None,
        mode: str,
        facts: Mapping[str, Any] | None = None,
        on_event: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        self._scenario, self._mode, self._on_event = scenario, mode, on_event
        self._row: dict[str, Any] | None = None
        self._failure: OSError | None = None
        self.rows = 0
        require_free(out)
        try:
            self.folder = _new_folder(f"{scenario.name}-{mode}") if out is None else Path(out)
            self.folder.mkdir(parents=True, exist_ok=True)
            self._events = (self.folder / EVENTS).open("xb", buffering=0)
            self._lock = FileLock(self.folder / LOCK, timeout=0, thread_local=False)
            self._lock.acquire()
            self._journal = Journal(self.folder, scenario.start, scenario.step_s, mode)
            write_json(self.folder / INFO, _info(scenario, mode, facts or {}))
            write_inputs(self.folder, scenario)
        except OSError as error:
            raise InputError(f"cannot write to {error.filename} ({error.strerror}); choose another folder") from error
        self.add_events(
            0, [{"kind": "start", "message": f"{scenario.name} starts in {mode} mode", "out": str(self.folder)}]
        )

    def begin_row(self, signals: dict[str, Any]) -> None:
        self._row = signals

    def finish_row(self, setpoints_kw: Mapping[str, float | None]) -> None:
        row, self._row = self._row, None
        if self._failure:
            raise self._failure
        if row is not None:
            self._journal.append(row | {f"{name}.p_set_kw": p_kw for name, p_kw in setpoints_kw.items()})
            self.rows += 1

    def add_events(self, step: int, events: Iterable[Mapping[str, Any]]) -> None:
        """An event happened at `step` unless it has a `time_s` of its own."""
        step_s = self._scenario.step_s
        for event in events:
            time_s = event.get("time_s", step * step_s)
            time = (self._scenario.start + timedelta(seconds=time_s)).astimezone(UTC)
            line = {"time": time.isoformat(), "step": int(time_s / step_s + 1e-6), "mode": self._mode, **event}
            line.pop("time_s", None)
            if self._on_event:
                self._on_event(line)
            data = json.dumps(line).encode() + b"\n"
            try:  # an event must reach the terminal even if it cannot reach the disk
                if self._failure is None and self._events.write(data) != len(data):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            except OSError as error:
                self._failure = error

    def close(self) -> None:
        self._events.close()
        self._journal.close()
        self._lock.release()
        (self.folder / LOCK).unlink(missing_ok=True)


def _new_folder(name: str) -> Path:
    stem = re.sub(r"[^\w.-]", "_", f"{name}-{datetime.now():%Y%m%d-%H%M%S}")
    Path("runs").mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


def _info(scenario: Scenario, mode: str, facts: Mapping[str, Any]) -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    versions |= {name: each.version for name in _LIBRARIES for each in metadata.distributions(name=name)}
    resolved = scenario.settings.model_dump(mode="json", exclude_none=True, serialize_as_any=True)
    return {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "mode": mode,
        **facts,
        "seed": scenario.settings.seed,
        "started_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions,
        "limits": {  # those that are the same for the whole grid
            key: float(values[0])
            for key, values in vars(scenario.grid.limits).items()
            if len(set(values.tolist())) == 1 and math.isfinite(values[0])
        },
        "bindings": {
            name: {role: ".".join(ref) for role, ref in unit.points.items()}
            for name, unit in scenario.rig.units.items()
        },
        "scenario": resolved | {"start": scenario.start.isoformat()},
    }
