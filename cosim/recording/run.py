"""Reads a run folder."""

import json
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from cosim.errors import InputError, Mistake
from cosim.recording.journal import read_signals, signal_names
from cosim.recording.names import EVENTS, INFO, SUMMARY

FORMAT_VERSION = 1


def write_json(path: Path, data: Any) -> None:
    path.write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", encoding="utf-8")


class Run:
    """A run folder. Public are `path`, `info`, `summary`, `ok`, `signals` and `events`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not (path / INFO).is_file():
            raise InputError(f"{path} is not a run folder: it has no {INFO}")
        self.info: dict[str, Any] = self._json(INFO)
        version = self.info.get("format_version")
        if version != FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, and this release reads {FORMAT_VERSION}; upgrade cosim-bridge"
            )

    @cached_property
    def summary(self) -> dict[str, Any]:
        """A run that is still going, or was killed, has the status `unfinished`."""
        if (self.path / SUMMARY).is_file():
            return self._json(SUMMARY)
        return {"mode": self.info["mode"], "status": "unfinished", "ok": False, "steps": self.steps}

    @property
    def start(self) -> datetime:
        return datetime.fromisoformat(self.info["scenario"]["start"])

    @property
    def ok(self) -> bool:
        return bool(self.summary["ok"])

    @cached_property
    def signals(self) -> pd.DataFrame:
        """A row for each step, indexed by `time` in UTC."""
        return self.read(None)

    @cached_property
    def columns(self) -> list[str]:
        return signal_names(self.path)

    @cached_property
    def events(self) -> pd.DataFrame:
        lines = list(self.event_lines())
        events = pd.DataFrame(lines or None, columns=None if lines else ["time", "kind"])
        return events.assign(time=pd.to_datetime(events["time"], format="ISO8601", utc=True))

    @cached_property
    def steps(self) -> int:
        return sum(map(len, self._tables([])))

    def event_lines(self) -> Iterator[dict[str, Any]]:
        """A last line that was cut off is left out."""
        number = 0
        try:
            with (self.path / EVENTS).open("rb") as file:
                for number, line in enumerate(file, 1):  # noqa: B007
                    if line.endswith(b"\n") and line.strip():
                        yield dict(json.loads(line))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(Mistake(f"it is damaged ({error})", str(self.path / EVENTS), number)) from error

    def read(self, columns: list[str] | None) -> pd.DataFrame:
        """Signals that the run lacks are left out."""
        return pa.concat_tables(self._tables(columns)).to_pandas().set_index("time")

    def parts(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        """The same in stretches of time, so that a long run takes no more memory than a short one."""
        return (table.to_pandas(use_threads=False).set_index("time") for table in self._tables(columns))

    def _tables(self, columns: list[str] | None) -> Iterator[Any]:
        try:
            yield from read_signals(self.path, None if columns is None else ["time", *columns])
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"the signals of {self.path} cannot be read: {error}") from error

    def _json(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / name).read_bytes()))
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.path / name} is damaged: {error}") from error

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, mode={self.info['mode']!r})"


def load_run(path: str | Path) -> Run:
    return Run(Path(path))
