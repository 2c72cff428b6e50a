"""MATLAB and COMTRADE files, which hold numbers alone."""

import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.outputs import replacing
from cosim.recording.run import Run
from cosim.report.wording import measure_of

#: A matrix of MAT version 5 ends at 2 GB.
_MOST_VALUES = 250_000_000
_FULL_SCALE, _MISSING = 2**31 - 2, -(2**31)


def write_mat(run: Run, signals: list[str], out: Path) -> None:
    """As RT-LAB's OpWriteFile: one matrix with the time in its first row. Text is its place in `labels`, from 1."""
    import scipy.io

    if run.steps * (len(signals) + 1) > _MOST_VALUES:
        raise InputError(f"{out}: this is past the limit of {_MOST_VALUES:,} values; choose with --signal")
    frame, labels = run.read(signals), dict[str, int]()
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].map({text: labels.setdefault(text, len(labels) + 1) for text in frame[name].unique()})
    variables = {
        "signals": np.vstack([np.arange(len(frame)) * run.info["scenario"]["step"], frame.to_numpy(float).T]),
        "names": np.array(["time_s", *signals], object)[:, None],
        "labels": np.array(list(labels), object)[:, None],
        "start": run.start.isoformat(),
        "mode": run.info["mode"],
    }
    with replacing(out) as path, path.open("wb") as file:
        scipy.io.savemat(file, variables, do_compression=True)


def data_file(config: Path) -> Path:
    return config.with_suffix(".DAT" if config.suffix.isupper() else ".dat")


def write_comtrade(run: Run, signals: list[str], out: Path) -> None:
    """IEEE C37.111-2013 with BINARY32 data. Each text that a signal takes becomes a status channel."""
    extremes, states = pd.DataFrame(), dict[tuple[str, str], None]()
    for part in run.parts(signals):
        numbers = part.select_dtypes("number")
        both = pd.concat([extremes, numbers]) if len(extremes) else numbers
        extremes = pd.DataFrame([both.min(), both.max()])
        for name in part.columns.difference(numbers.columns, sort=False):
            states |= {(name, text): None for text in part[name].unique()}
    low, high = (row for _, row in extremes.fillna(0.0).iterrows())
    middles, factors = (low + high) / 2, ((high - low) / 2 / _FULL_SCALE).replace(0.0, 1.0)
    words = -(-len(states) // 16)
    layout = np.dtype(
        [("number", "<u4"), ("time", "<u4"), ("analog", "<i4", (len(low),)), ("status", "u1", (2 * words,))]
    )
    with replacing(out) as config, replacing(data_file(out)) as data:
        with data.open("wb") as file:
            done = 0
            for part in run.parts(signals):
                rows = np.zeros(len(part), layout)
                rows["time"] = np.arange(done, done := done + len(part))
                rows["number"] = rows["time"] + 1
                rows["analog"] = (
                    ((part[low.index] - middles) / factors).round().clip(-_FULL_SCALE, _FULL_SCALE).fillna(_MISSING)
                )
                flags = np.zeros((len(part), 16 * words), bool)
                for bit, (name, text) in enumerate(states):
                    flags[:, bit] = part[name] == text
                rows["status"] = np.packbits(flags, axis=1, bitorder="little")
                file.write(rows.tobytes())
        config.write_bytes("".join(f"{line}\r\n" for line in _config(run, middles, factors, list(states))).encode())


def _config(run: Run, middles: pd.Series, factors: pd.Series, states: list[tuple[str, str]]) -> list[str]:
    def field(text: str) -> str:
        return re.sub(r"[,\s]", "_", text)[:128]

    step_s, start = run.info["scenario"]["step"], f"{run.start:%d/%m/%Y,%H:%M:%S.%f}"
    minutes = (run.start.utcoffset() or timedelta()) // timedelta(minutes=1)
    offset = f"{'-' * (minutes < 0)}{abs(minutes) // 60}" + f"h{abs(minutes) % 60:02}" * bool(minutes % 60)
    return [
        f"{field(run.info['name'])[:64]},cosim-bridge {run.info['mode']},2013",
        f"{len(middles) + len(states)},{len(middles)}A,{len(states)}D",
        *(
            f"{number},{field(name)},,,{measure_of(name) or 'NONE'},{factors[name]:.17g},{middle:.17g},"
            f"0,{-_FULL_SCALE},{_FULL_SCALE},1,1,P"
            for number, (name, middle) in enumerate(middles.items(), 1)
        ),
        *(f"{number},{field(f'{name}.{text}')},,,0" for number, (name, text) in enumerate(states, 1)),
        *("0", "1", f"{1 / step_s:.17g},{run.steps}", start, start),
        *("BINARY32", f"{step_s * 1e6:.12g}", f"{offset},{offset}", "F,3"),
    ]
