"""A schedule against AC power flow and the units' own limits."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adapters.files import FileError
from cosim.errors import InputError, suggest
from cosim.outputs import replacing, require_writable
from cosim.scenario.file_settings import FileSettings
from cosim.validation.details import details_writer
from cosim.validation.findings import conclude
from cosim.validation.scan import Scan
from cosim.validation.study import Study, open_study
from cosim.validation.verdict import Validation

#: Called with what is being done, and how much of how much is done.
OnProgress = Callable[[str, int, int], None]


def validate(
    grid: Any,
    schedule: Any,
    *,
    engine: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    details: str | Path | None = None,
    report: str | Path | None = None,
    repair: str | Path | bool = False,
    on_progress: OnProgress | None = None,
    **file_options: str | None,
) -> Validation:
    """Check every step of a schedule by AC power flow.

    `grid` is a bundled name, a grid file, a pandapower network or a scenario; `schedule` a file or a
    DataFrame. `repair` is True or a CSV file to write. `file_options` are a series' `timezone`,
    `decimal`, `dates`, `encoding`, `sheet`, `time_column` and `time_unit`. Raises InputError.
    """
    study = prepare(grid, schedule, engine, overrides or {}, file_options, lambda error: error.describe("{}='{}'"))
    return examine(study, details, report, repair, on_progress or (lambda *_: None))


def prepare(
    grid: Any,
    schedule: Any,
    engine: str | None,
    overrides: Mapping[str, Any],
    file_options: Mapping[str, str | None],
    spell: Callable[[FileError], str],
) -> Study:
    try:
        file = FileSettings.model_validate(dict(file_options))
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key, unknown = str(error["loc"][0]), error["type"] == "extra_forbidden"
        problem = f"unknown option; {suggest(key, FileSettings.model_fields)}" if unknown else error["msg"]
        raise InputError(f"{key}: {problem.removeprefix('Value error, ').replace('Input should', 'must')}") from invalid
    study = open_study(grid, schedule, engine, overrides, file, spell)
    study.sources += [Path(grid)] if isinstance(grid, str | Path) else []
    return study


def examine(
    study: Study,
    details: str | Path | None,
    report: str | Path | None,
    repair: str | Path | bool,
    on_progress: OnProgress,
) -> Validation:
    repaired = None if isinstance(repair, bool) else repair
    require_writable({".parquet": details, ".html": report, ".csv": repaired}, study.sources)
    with ExitStack() as files:
        observers: list[Any] = [lambda steps, _: on_progress("Solving", int(steps[-1]) + 1, len(study.times_s))]
        if details:
            observers.append(files.enter_context(details_writer(study, files.enter_context(replacing(details)))))
        scan = Scan(study, observers)
    result = conclude(study, scan)
    if repair:
        from cosim.validation.repair import repair as find_repair

        result.repair = find_repair(study, scan, on_progress)
        if repaired and result.repair.ok:
            with replacing(repaired) as path:
                study.schedule.save(path)
    if report:
        from cosim.report.validation_report import write_validation_report

        with replacing(report) as path:
            write_validation_report(study, scan, result, path)
    return result
