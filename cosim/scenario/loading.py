"""From a file or a bundled name to a checked scenario."""

import copy
from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any

import scenarios
from adapters.files import Table
from adapters.files.times import parse_zone
from cosim.errors import InputError, suggest
from cosim.scenario.bindings import Binder
from cosim.scenario.derived_series import derive_series
from cosim.scenario.document import Document
from cosim.scenario.expansion import expand_devices
from cosim.scenario.feeder import local_pricing_arguments
from cosim.scenario.fleets import expand_fleets
from cosim.scenario.grid import ScenarioGrid, resolve_grid
from cosim.scenario.households import Households
from cosim.scenario.recorded_devices import read_recordings
from cosim.scenario.resolved import Scenario
from cosim.scenario.scheduler import resolve_scheduler
from cosim.scenario.series import DataFiles, require_cover, to_profile
from cosim.scenario.settings import ScenarioSettings
from cosim.scenario.structure import validate_structure
from cosim.scenario.task import resolve_task
from cosim.schedule import DEFAULT_START, Schedule, to_schedule
from grid_models.profile import Profile
from grid_models.weather import synthetic

MAX_STEPS = 100_000_000
SHORTEST_STEP_S = 1e-4
_NEEDED_TO_RUN = ("duration", "step", "grid")


def load_scenario(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario file or a bundled scenario. No device is contacted.

    `overrides` sets keys by their dotted path, as `--set` does. Raises InputError with every mistake.
    """
    path, name = _find(source)
    document = Document(path, str(source if Path(source).is_file() else path))
    if document.data.get("reserves", {}) is None:  # an empty section is there all the same
        document.data["reserves"] = {}
    document.override(overrides or {})
    written = copy.deepcopy(document.data)
    expand_devices(document)
    households = Households(document)
    expand_fleets(document, households)
    households.place_units()
    settings = validate_structure(document)
    _check_timing(document, settings)
    grid = resolve_grid(document, settings.grid, settings.seed) if settings.grid else None

    zone = parse_zone(settings.timezone) if settings.timezone else (settings.start and settings.start.tzinfo) or UTC
    files = DataFiles(document, zone)
    tables = {name: files.read(("series", name), series) for name, series in settings.series.items()}
    fixed = settings.scheduler if settings.scheduler and settings.scheduler.type == "fixed" else None
    schedule_table = files.read(("scheduler",), fixed) if fixed else None
    on_the_calendar = [table for name, table in tables.items() if settings.series[name].start is None]
    start = _start(settings, zone, [*on_the_calendar, schedule_table])

    series = _series(document, settings, files, tables, start)
    recordings = read_recordings(document, settings, files, start)
    rig = Binder(document, settings, grid.grid if grid else None, series, start, recordings).rig()
    schedule = _schedule(document, settings, files, schedule_table, grid, start)
    task = resolve_task(document, settings, rig, series, start)
    arguments: dict[str, Any] = {"products": task.products} if task.products else {}
    if grid and settings.scheduler and settings.scheduler.type == "local-pricing":
        arguments = local_pricing_arguments(document, settings, rig.units, series, grid, start)
    make_scheduler = resolve_scheduler(document, settings, rig.units, schedule, arguments)
    document.raise_mistakes()
    resolved = rig, series, grid, schedule, make_scheduler, task, written, document.named_files
    return Scenario(name, path, start, zone, document.notes, document.files, settings, *resolved)


def _find(source: str | Path) -> tuple[Path, str]:
    path, bundled = Path(source), scenarios.bundled()
    if not path.is_file() and str(source) in bundled:
        return bundled[str(source)], str(source)
    if path.is_dir():
        path /= scenarios.FILE_NAME
    if not path.is_file():
        raise InputError(f"{path} is neither a file nor a bundled scenario; {suggest(str(source), bundled)}")
    return path, path.resolve().parent.name if path.name == scenarios.FILE_NAME else path.stem


def _check_timing(document: Document, settings: ScenarioSettings) -> None:
    if settings.devices and not settings.model_fields_set & {
        *_NEEDED_TO_RUN,
        "units",
        "scheduler",
        "series",
        "servers",
    }:
        document.note(("devices",), "this file only describes devices; add `duration`, `step` and `grid` to run it")
        return
    for key in _NEEDED_TO_RUN:
        if getattr(settings, key) is None and not document.is_faulty(key):
            document.add((key,), "this key is required; add it")
    if settings.step and settings.step < SHORTEST_STEP_S:
        document.add(("step",), "must be at least 100us")
    elif settings.step and settings.duration:
        if settings.step > settings.duration:
            document.add(("step",), f"{settings.step:g} s is longer than the duration, {settings.duration:g} s")
        elif settings.duration / settings.step > MAX_STEPS or settings.duration > 100 * 365 * 86400:
            document.add(("duration",), f"this is past the limit of {MAX_STEPS:,} steps or 100 years; shorten it")


def _start(settings: ScenarioSettings, zone: tzinfo, tables: list[Table | None]) -> datetime:
    """With a fixed offset, so that adding seconds to it never meets a clock change."""
    firsts = [table.first_time for table in tables if table and table.first_time]
    start = settings.start or max(firsts, default=DEFAULT_START.replace(tzinfo=None))
    return datetime.fromisoformat((start if start.tzinfo else start.replace(tzinfo=zone)).isoformat())


def _series(
    document: Document,
    settings: ScenarioSettings,
    files: DataFiles,
    tables: Mapping[str, Table | None],
    start: datetime,
) -> dict[str, Profile]:
    ahead_s = settings.scheduler.period * settings.scheduler.horizon if settings.scheduler else 0.0
    profiles = {}
    for name, series in settings.series.items():
        table = tables[name]
        if sum(source is not None for source in (series.file, series.value, series.sum, series.synthetic)) != 1:
            if not document.is_faulty("series", name):
                document.add(
                    ("series", name), "a series needs either a `file` or a constant `value`, or a `sum` or `synthetic`"
                )
        elif series.value is not None:
            profiles[name] = Profile.constant(series.value * series.scale)
        elif series.synthetic:
            until_s = (settings.duration or 0.0) + ahead_s
            profiles[name] = synthetic(series.synthetic, start, until_s, settings.seed).times(series.scale)
        elif table and not document.is_faulty("start") and not document.is_faulty("series", name, "start"):
            with files.mistakes_at(("series", name)):
                profiles[name] = to_profile(table, series, start, settings.duration or 0.0, ahead_s)
    return derive_series(document, settings, profiles, (settings.duration or 0.0) + ahead_s)


def _schedule(
    document: Document,
    settings: ScenarioSettings,
    files: DataFiles,
    table: Table | None,
    grid: ScenarioGrid | None,
    start: datetime,
) -> Schedule | None:
    if table is None or grid is None or document.is_faulty("start"):
        return None
    with files.mistakes_at(("scheduler",)):
        require_cover(table, start, settings.duration or 0.0)
    try:
        return to_schedule(table, grid.grid, settings.units, start)
    except InputError as error:
        for mistake in error.mistakes:
            document.add(("scheduler", "file"), str(mistake), again=True)
    return None
