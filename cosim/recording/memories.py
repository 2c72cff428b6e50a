"""`trust.json`: the experiences that a later run can start with."""

import json
import math
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from adapters.files.hints import FileError
from adapters.files.text import read_text
from cosim.agents.task import Memories, Task
from cosim.agents.trust import Experience
from cosim.agents.trust.forecasts import Forecast
from cosim.errors import InputError
from cosim.recording.names import INFO, TRUST

MAX_FILE_MB = 100
_Power = Annotated[float, Field(ge=-1e12, le=1e12)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Experience(_Part):
    promise_kw: Annotated[_Power, Field(ge=0)]
    deviation_kw: _Power
    spread_kw: _Power = 0.0


class _Forecast(_Part):
    predicted_kw: list[list[_Power]]
    errors_kw: list[list[_Power | None]]


class Record(_Part):
    """Lists run from the oldest to the newest."""

    period_s: float
    groups: list[str]
    units: dict[str, list[_Experience]]
    forecasts: list[_Forecast]

    @model_validator(mode="after")
    def _has_a_row_for_each_group(self) -> Self:
        for each in self.forecasts:
            rows = each.predicted_kw + each.errors_kw
            if not len(each.predicted_kw) == len(each.errors_kw) == len(self.groups) or len(set(map(len, rows))) != 1:
                raise ValueError("a forecast needs a row for each group, all of one length")
        return self

    def memories(self, with_forecasts: bool) -> Memories:
        forecasts = self.forecasts if with_forecasts else []
        return Memories(
            {name: [Experience(**dict(each)) for each in all_] for name, all_ in self.units.items()},
            [Forecast(np.array(each.predicted_kw, float), np.array(each.errors_kw, float)) for each in forecasts],
        )


def write_memories(folder: Path, task: Task, memories: Memories) -> None:
    record = {
        "period_s": task.period_s,
        "groups": [group.name for group in task.groups],
        "units": {name: [each._asdict() for each in experiences] for name, experiences in memories.units.items()},
        "forecasts": [
            {
                name: [[None if math.isnan(v) else v for v in row] for row in each.tolist()]
                for name, each in forecast._asdict().items()
            }
            for forecast in memories.forecasts
        ],
    }
    (folder / TRUST).write_text(json.dumps(record) + "\n", encoding="utf-8")


def read_memories(path: Path) -> Record:
    """`path` is a run folder, or its file."""
    file = path / TRUST if path.is_dir() else path
    if not file.is_file():
        why = "that run was cut off, or is still going" if (path / INFO).is_file() else "name the folder of a run"
        raise InputError(f"there is no {file}; {why}")
    try:
        if file.stat().st_size > MAX_FILE_MB * 2**20:
            raise InputError(f"{file} is larger than the limit of {MAX_FILE_MB} MB")
        return Record.model_validate_json(read_text(file))
    except (OSError, FileError) as error:
        raise InputError(str(error)) from error
    except ValidationError as invalid:
        first = invalid.errors()[0]
        place = "".join(f"{step}: " for step in first["loc"])
        raise InputError(f"{file} is not a run's {TRUST}, or is damaged ({place}{first['msg']})") from None
