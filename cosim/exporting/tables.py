"""CSV and Excel. What a user has named stays text in both."""

import json
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from cosim.errors import InputError
from cosim.outputs import inert, replacing
from cosim.recording.run import Run

#: Excel's own limits, and one that keeps the writing within a few minutes.
_MOST_ROWS, _MOST_COLUMNS, _MOST_CELLS = 1_048_575, 16_382, 20_000_000


def write_csv(run: Run, signals: list[str], out: Path) -> None:
    with replacing(out) as path, path.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(run.parts(signals)):
            part = part.rename(columns=inert).set_axis(_local(run, part.index).map(datetime.isoformat))
            part.to_csv(file, header=not number, index_label="time", lineterminator="\n")


def write_excel(run: Run, signals: list[str], out: Path) -> None:
    if run.steps > _MOST_ROWS or len(signals) > _MOST_COLUMNS or run.steps * len(signals) > _MOST_CELLS:
        limits = f"{_MOST_ROWS:,} rows, {_MOST_COLUMNS:,} signals or {_MOST_CELLS:,} cells"
        raise InputError(f"{out}: this is past the limit of {limits}; choose with --signal, or export .csv")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("signals")
    sheet.freeze_panes, sheet.column_dimensions["A"].width = "B2", 23
    _append(sheet, [f"time ({run.start:%Z})", *signals])
    for part in run.parts(signals):
        times = _local(run, part.index).tz_localize(None).to_pydatetime()
        for time, row in zip(times, part.to_numpy(object, na_value=None).tolist(), strict=True):
            cell = WriteOnlyCell(sheet, time)
            cell.number_format = "yyyy-mm-dd hh:mm:ss" + ".000" * bool(run.info["scenario"]["step"] % 1)
            sheet.append([cell, *row])
    sheet = book.create_sheet("events")
    _append(sheet, ["time", "kind", "message"])
    for event in run.events.head(_MOST_ROWS).itertuples():
        _append(sheet, [event.time.tz_convert(run.start.tzinfo).isoformat(), event.kind, event.message])
    sheet = book.create_sheet("summary")
    for key, value in pd.json_normalize(run.summary).iloc[0].items():
        _append(sheet, [key, json.dumps(value) if isinstance(value, list | dict) else value])
    with replacing(out) as path:
        book.save(path)


def _local(run: Run, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return times.tz_convert(run.start.tzinfo)


def _append(sheet: Any, values: Iterable[Any]) -> None:
    def text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
        cell.data_type, cell.quotePrefix = "s", True
        return cell

    sheet.append([text(value) if isinstance(value, str) else value for value in values])
