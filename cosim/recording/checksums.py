"""`checksums.json`: whether a run folder still holds what the run wrote. It shows accidents, and stops no forger."""

import json
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa

from cosim.recording.journal import read_signals
from cosim.recording.names import CHECKSUMS, EVENTS, INPUTS


def write_checksums(folder: Path) -> None:
    (folder / CHECKSUMS).write_text(json.dumps(_checksums(folder)) + "\n", encoding="utf-8")


def changed_since_the_run(folder: Path, finished: bool) -> list[str]:
    """The names of files and signals. A run that was killed has nothing to compare with."""
    try:
        then = dict(json.loads((folder / CHECKSUMS).read_bytes()))
    except FileNotFoundError:
        return [CHECKSUMS] * finished
    except (OSError, ValueError, TypeError):
        return [CHECKSUMS]
    now = _checksums(folder)
    return [name for name, checksum in then.items() if now.get(name) != checksum]


def _checksums(folder: Path) -> dict[str, int]:
    """Of each signal's values, and so whatever program has saved the file. Line ends do not count either."""
    found = {}
    for file in sorted([folder / EVENTS, *(folder / INPUTS).rglob("*")]):
        if file.is_file() and "__pycache__" not in file.parts:
            with file.open("rb") as stream:
                checksum = 0
                while block := stream.read(2**20):
                    checksum = zlib.crc32(block.replace(b"\r", b""), checksum)
            found[file.relative_to(folder).as_posix()] = checksum
    for table in read_signals(folder):
        for name, column in zip(table.column_names, table.columns, strict=True):
            if pa.types.is_floating(column.type):
                values = column.to_numpy().astype("<f8")
                data = np.where(np.isnan(values), np.inf, values).tobytes()
            else:
                data = "".join(map(str, column.to_numpy())).encode() if name != "time" else b""
            found[name] = zlib.crc32(data, found.get(name, 0))
    return found
