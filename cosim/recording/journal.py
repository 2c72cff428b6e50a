"""Rows on their way to `signals.parquet`.

A step only appends its numbers to a flat file, which takes microseconds and no memory and leaves
something readable if the run is killed. The Parquet file is made from it when the run ends.
"""

import errno
import itertools
import json
import os
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cosim.recording.names import SIGNALS

_ROWS, _HEAD = "signals.journal", "signals.journal.json"
#: A chunk has this many values, or more where it would have so few rows that each column's overhead would count.
_CHUNK_VALUES, _CHUNK_ROWS, _MOST_CHUNK_VALUES = 250_000, 1000, 16_000_000


class Journal:
    """The first row fixes the columns. Text is stored as its position in a list of labels."""

    def __init__(self, folder: Path, start: datetime, step_s: float, mode: str) -> None:
        self._folder = folder
        start_us = (start - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
        self._head: dict[str, Any] = {
            "start_us": start_us,
            "step_s": step_s,
            "mode": mode,
            "columns": [],
            "text": [],
        }
        self._codes: dict[str, int] = {}
        self._labels: list[Any] | None = None  # of the row before
        self._file = (folder / _ROWS).open("xb", buffering=0)
        self._save_head()

    def append(self, row: Mapping[str, Any]) -> None:
        head = self._head
        if not head["columns"]:
            owners = {owner: at for at, owner in enumerate(dict.fromkeys(name.partition(".")[0] for name in row))}
            head["columns"] = sorted(row, key=lambda name: owners[name.partition(".")[0]])
            head["text"] = [at for at, name in enumerate(head["columns"]) if isinstance(row[name], str)]
            self._places = np.setdiff1d(np.arange(len(row)), head["text"]), np.array(head["text"], np.intp)
            self._names = [[head["columns"][at] for at in each.tolist()] for each in self._places]  # numbers, and text
            self._save_head()
        values, labels = np.empty(len(head["columns"]), "<f8"), list(map(row.get, self._names[1]))
        if labels != self._labels:
            self._labels, self._label_codes = labels, np.array(list(map(self._code, labels)), float)
        values[self._places[0]], values[self._places[1]] = list(map(row.get, self._names[0])), self._label_codes
        data = values.tobytes()
        if self._file.write(data) != len(data):  # a row after half a row would be out of line
            self._file.close()
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def close(self) -> None:
        self._file.close()

    def _code(self, label: Any) -> int:
        if label not in self._codes:
            self._codes[label] = len(self._codes)
            self._save_head()
        return self._codes[label]

    def _save_head(self) -> None:
        partial = self._folder / f"{_HEAD}.partial"
        partial.write_text(json.dumps(self._head | {"labels": list(self._codes)}), encoding="utf-8")
        partial.replace(self._folder / _HEAD)


def to_parquet(folder: Path) -> None:
    """The journal goes only once the Parquet file is whole. Raises OSError."""
    partial, chunks = folder / f"{SIGNALS}.partial", _chunks(folder)
    try:
        first = next(chunks)
        with pq.ParquetWriter(partial, first.schema, compression="zstd") as writer:
            for chunk in itertools.chain([first], chunks):
                writer.write_table(chunk)
                pa.default_memory_pool().release_unused()
        partial.replace(folder / SIGNALS)
    finally:
        partial.unlink(missing_ok=True)
    for name in (_ROWS, _HEAD):
        (folder / name).unlink()


def signal_names(folder: Path) -> list[str]:
    if (folder / SIGNALS).is_file():
        return pq.read_schema(folder / SIGNALS).names[1:]
    return json.loads((folder / _HEAD).read_text(encoding="utf-8"))["columns"]


def read_signals(folder: Path, columns: list[str] | None = None) -> Iterator[Any]:
    """At least one Arrow table, from the journal if the run is still going or was killed."""
    if (folder / SIGNALS).is_file():
        status = (folder / SIGNALS).stat()
        metadata = _metadata((folder / SIGNALS).resolve(), status.st_mtime_ns, status.st_size)
        with pq.ParquetFile(folder / SIGNALS, metadata=metadata) as file:
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, columns, use_threads=False)
            if not file.num_row_groups:
                yield file.read(columns)
    else:
        for chunk in _chunks(folder):
            yield chunk if columns is None else chunk.select([name for name in columns if name in chunk.column_names])


@lru_cache(maxsize=1)
def _metadata(file: Path, *_version: int) -> Any:
    """With thousands of columns it takes longer to read than a signal does."""
    return pq.read_metadata(file)


def _chunks(folder: Path) -> Iterator[Any]:
    """At least one table, so that a run without rows still has its columns."""
    rows_bytes = (folder / _ROWS).stat().st_size  # before the head, which then knows every label in them
    head = json.loads((folder / _HEAD).read_text(encoding="utf-8"))
    width, labels, text = max(len(head["columns"]), 1), pa.array(head["labels"], pa.string()), set(head["text"])
    rows = rows_bytes // (8 * width)
    size = max(_CHUNK_VALUES // width, min(_CHUNK_ROWS, _MOST_CHUNK_VALUES // width), 1)
    with (folder / _ROWS).open("rb") as file:
        for first in range(0, max(rows, 1), size):
            count = min(size, rows - first)
            values = np.frombuffer(file.read(8 * width * count), "<f8").reshape(count, width).T.copy()
            times_us = head["start_us"] + np.round(np.arange(first, first + count) * head["step_s"] * 1e6).astype(
                np.int64
            )
            columns = {"time": pa.array(times_us, pa.timestamp("us", "UTC"))}
            for at, name in enumerate(head["columns"]):
                column = values[at]
                columns[name] = labels.take(column.astype(int)) if at in text else pa.array(column, from_pandas=True)
            yield pa.table(columns, metadata={"mode": head["mode"]})
