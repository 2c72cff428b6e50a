"""The `scheduler:` section."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from cosim.agents.fixed import Fixed
from cosim.agents.interface import Scheduler
from cosim.agents.merit_order import MeritOrder
from cosim.errors import suggest
from cosim.scenario.bindings import series_exists
from cosim.scenario.document import Document
from cosim.scenario.settings import FileSettings, ScenarioSettings
from cosim.schedule import Schedule
from grid_models.profile import Profile
from hil.spec import RigUnit

#: Each built-in type with the key that it requires.
_BUILT_IN = {"fixed": "file", "merit-order": "demand"}


def resolve_scheduler(
    document: Document, scenario: ScenarioSettings, units: Mapping[str, RigUnit], schedule: Schedule | None
) -> Callable[[], Scheduler] | None:
    """A maker of schedulers, since every run needs one without a past."""
    settings = scenario.scheduler
    if settings is None:
        if any(unit.dispatchable and not unit.request for unit in units.values()) and not document.is_faulty(
            "scheduler"
        ):
            document.note(("units",), "there is no `scheduler`, so every unit keeps the power it is found at")
        return None
    for key in ("demand", "forecast"):
        series_exists(document, scenario, ("scheduler", key), getattr(settings, key))
    if settings.type not in _BUILT_IN and ":" not in settings.type:
        document.add(
            ("scheduler", "type"),
            f"there is no scheduler '{settings.type}'; {suggest(settings.type, [*_BUILT_IN, 'module:Class'])}",
        )
        return None
    unused = set() if settings.type == "fixed" else set(FileSettings.model_fields)
    for key in settings.model_fields_set & (unused | ({"options"} if settings.type in _BUILT_IN else set())):
        document.add(("scheduler", key), f"the scheduler {settings.type} does not use this key; remove it")
    if (needed := _BUILT_IN.get(settings.type)) and getattr(settings, needed) is None:
        document.add(("scheduler", needed), f"the scheduler {settings.type} requires this key; add it")
    if settings.fallback == "merit-order" and settings.demand is None:
        document.add(("scheduler", "demand"), "the fallback merit-order requires this key; add it")
    if settings.type == "merit-order":
        return MeritOrder
    if settings.type == "fixed":
        return None if schedule is None else _fixed(document, units, schedule)
    return _users_own(document, settings.type, settings.options)


def _fixed(document: Document, units: Mapping[str, RigUnit], schedule: Schedule) -> Callable[[], Scheduler]:
    times_s, profiles = tuple(schedule.times_s.tolist()), {}
    for entry in schedule.entries:
        if entry.unit is None:
            continue
        if entry.p_kw is None or entry.q_kvar is not None or units[entry.unit].spec is None:
            problem = "can set only the active power of a unit" if units[entry.unit].spec else "cannot set a meter"
            document.add(("scheduler", "file"), f"{schedule.path}: a run {problem}; remove the column for {entry.unit}")
        else:
            profiles[entry.unit] = Profile(times_s, tuple(entry.p_kw.tolist()))
    return partial(Fixed, profiles)


def _users_own(document: Document, name: str, options: dict[str, Any]) -> Callable[[], Scheduler] | None:
    module_name, _, class_name = name.partition(":")
    key = ("scheduler", "type")
    try:
        module = _import(module_name, document.path.parent)
    except Exception as error:  # the user's module can raise anything
        missing = isinstance(error, ModuleNotFoundError) and error.name == module_name.partition(".")[0]
        advice = (
            f"put {module_name}.py beside the scenario, or install it"
            if missing
            else f"{type(error).__name__}: {error}"
        )
        document.add(key, f"cannot import {module_name}; {advice}")
        return None
    classes: dict[str, Any] = {
        each: cls for each, cls in vars(module).items() if inspect.isclass(cls) and hasattr(cls, "plan")
    }
    if class_name not in classes:
        document.add(
            key,
            f"{module_name} has no class '{class_name}' with a method `plan`; {suggest(class_name, classes)}",
        )
        return None
    try:
        inspect.signature(classes[class_name]).bind(**options)
    except TypeError as error:
        document.add(("scheduler", "options"), f"{class_name} does not take these options: {error}")
    return partial(classes[class_name], **options)


def _import(name: str, folder: Path) -> Any:
    """A file beside the scenario comes first, and is read afresh; its neighbours can be imported from it."""
    file = folder / f"{name}.py"
    search = [str(folder.resolve()), str(Path.cwd())]
    sys.path += search
    try:
        spec = importlib.util.spec_from_file_location(f"_cosim_user_{name}", file) if file.is_file() else None
        if spec is None or spec.loader is None:
            return importlib.import_module(name)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
    finally:
        for entry in search:
            sys.path.remove(entry)
