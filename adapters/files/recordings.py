"""Recordings of real-time simulators and relays: RT-LAB .mat, COMTRADE and VILLAS logs."""

import re
import warnings
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from adapters.files.hints import FileError, Hints
from adapters.files.table import Table
from adapters.files.text import read_text
from adapters.files.times import Origin

_VILLAS_HUMAN = re.compile(r"(\d{9,10})(?:\.(\d+))?(?:[-+][\d.]+(?:e[-+]?\d+)?)?\(\d+\)F?\s+(.*)")
_VILLAS_CSV_HEADER = re.compile(r"#?\s*secs[,\t]nsecs[,\t](?:offset[,\t])?sequence[,\t](.*)")


def reader_for(path: Path) -> Callable[[Path, Hints], Table] | None:
    """None for a file that is an ordinary table."""
    suffix = path.suffix.lower()
    if suffix == ".mat":
        return _read_mat
    if suffix in (".cfg", ".cff") or (suffix == ".dat" and _sibling(path, ".cfg")):
        return _read_comtrade
    with path.open("rb") as file:
        lines = file.read(4096).decode("utf-8-sig", errors="ignore").splitlines()[:5]
    if any(_VILLAS_HUMAN.match(line) or _VILLAS_CSV_HEADER.match(line) for line in lines):
        return _read_villas
    return None


def _table(
    path: Path,
    origin: Origin,
    times_ns: Any,
    rows: Any,
    names: Sequence[str],
    signals: Any,
    zone: tzinfo = UTC,
) -> Table:
    if not len(times_ns):
        raise FileError(path, "the recording has no samples")
    unique = [name if name and names.count(name) == 1 else f"{name}#{at}" for at, name in enumerate(names, 1)]
    columns = {name: np.array(signal, float) for name, signal in zip(unique, signals, strict=True)}
    for values in columns.values():
        values[np.isinf(values)] = np.nan
    return Table(path, origin, np.asarray(times_ns, np.int64), np.asarray(rows), unique, columns.__getitem__, zone)


def _read_mat(path: Path, hints: Hints) -> Table:
    """OpWriteFile's layout: one matrix whose first row is the simulation time. Its signals count from 1."""
    import scipy.io

    try:
        variables = scipy.io.loadmat(path)
    except NotImplementedError:
        raise FileError(path, "MAT version 7.3 is not read; in MATLAB, save it with -v7") from None
    except Exception as error:  # scipy raises whatever a damaged file leads it into
        raise FileError(path, f"it is not a readable MAT file ({error})") from error
    matrices = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim == 2 and min(value.shape) > 1
    }
    if hints.sheet in matrices:
        matrices = {hints.sheet: matrices[hints.sheet]}
    if len(matrices) != 1 or (hints.sheet and hints.sheet not in matrices):
        option = ("sheet", next(iter(matrices))) if matrices else None
        found = f"it holds the matrices {', '.join(matrices)}; choose one" if matrices else "it holds no matrix"
        raise FileError(path, found, None, option)
    (matrix,) = matrices.values()
    if not (np.isfinite(matrix[0]).all() and (np.diff(matrix[0].astype(float)) > 0).all()):
        raise FileError(path, "the first row of its matrix must be a rising time; if that is a column, transpose it")
    names = [str(number) for number in range(1, len(matrix))]
    return _table(path, "start", np.round(matrix[0] * 1e9), range(1, matrix.shape[1] + 1), names, matrix[1:])


def _sibling(path: Path, suffix: str) -> Path | None:
    return next((each for each in map(path.with_suffix, (suffix, suffix.upper())) if each.is_file()), None)


def _read_comtrade(path: Path, hints: Hints) -> Table:
    import comtrade

    record = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            if path.suffix.lower() == ".cff":
                record.load(str(path))
            else:
                config, data = _sibling(path, ".cfg"), _sibling(path, ".dat")
                if not (config and data):
                    raise FileError(path, f"its data file {path.with_suffix('.dat').name} is missing")
                settings = read_text(config, hints.encoding)
                is_ascii = re.search(r"(?im)^\s*ascii\s*$", settings)
                record.read(settings, read_text(data).strip() if is_ascii else data.read_bytes())
    except FileError:
        raise
    except Exception as error:  # as with scipy
        raise FileError(path, f"it is not a readable COMTRADE record ({error})") from error
    zone = hints.timezone or _comtrade_zone(record.cfg) or hints.fallback_timezone
    start = record.start_timestamp.replace(tzinfo=zone) - datetime(1970, 1, 1, tzinfo=UTC)
    times_ns = start // timedelta(microseconds=1) * 1000 + np.round(np.asarray(record.time) * 1e9).astype(np.int64)
    names = [
        *(f"{c.name.strip()} [{c.uu.strip()}]" if c.uu.strip() else c.name.strip() for c in record.cfg.analog_channels),
        *(channel.name.strip() for channel in record.cfg.status_channels),
    ]
    return _table(path, "epoch", times_ns, range(1, len(times_ns) + 1), names, [*record.analog, *record.status], zone)


def _comtrade_zone(config: Any) -> tzinfo | None:
    """The 2013 revision states the offset of its times from UTC, like `-5h30`."""
    from adapters.files.times import parse_zone

    code = re.fullmatch(r"([-+]?)(\d\d?)(?:h(\d\d))?", str(getattr(config, "_time_code", "")).strip())
    return parse_zone(f"{code[1] or '+'}{code[2]}:{code[3] or '00'}") if code and config.rev_year == "2013" else None


def _read_villas(path: Path, hints: Hints) -> Table:
    """Samples arrive over a network, so a log repeats some and swaps others; each counts once, at its time."""
    samples: dict[int, tuple[int, list[float]]] = {}
    names: list[str] = []
    count = 0
    for row, line in enumerate(read_text(path, hints.encoding).splitlines(), 1):
        if header := _VILLAS_CSV_HEADER.match(line):
            names = re.split("[,\t]", header[1].strip())
        elif line.startswith("#"):
            names = line.strip().split("\t")[1:] or names
        elif line.strip():
            try:
                time_ns, values = _villas_sample(line)
            except ValueError:
                raise FileError(path, "this is not a VILLAS sample; correct or remove the line", row) from None
            count += 1
            width = len(next(iter(samples.values()), (row, values))[1])
            first_row, first_values = samples.setdefault(time_ns, (row, values))
            if len(values) != width or not np.array_equal(values, first_values, equal_nan=True):
                problem = (
                    f"it has {len(values)} values, not {width}"
                    if len(values) != width
                    else f"it contradicts row {first_row}"
                )
                raise FileError(path, f"{problem}; correct or remove the line", row)
    times_ns = sorted(samples)
    signals = np.array([samples[time_ns][1] for time_ns in times_ns]).T
    if len(names) != len(signals):
        names = [str(number) for number in range(1, len(signals) + 1)]
    table = _table(path, "epoch", times_ns, [samples[time_ns][0] for time_ns in times_ns], names, signals)
    if count > len(samples):
        table.notes.append(f"{path.name}: {count - len(samples)} repeated samples were left out")
    return table


def _villas_sample(line: str) -> tuple[int, list[float]]:
    if human := _VILLAS_HUMAN.match(line):  # the digits after the dot are a count of nanoseconds
        seconds, nanoseconds, values = human[1], human[2] or "0", human[3].split()
    else:
        seconds, nanoseconds, _offset, _sequence, *values = re.split("[,\t]", line.strip())
    return int(seconds) * 10**9 + int(nanoseconds), [float(value) for value in values]
