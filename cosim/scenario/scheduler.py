"""The `scheduler:` section."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from cosim.agents import crew
from cosim.agents.fixed import Fixed
from cosim.agents.interface import Scheduler
from cosim.errors import suggest
from cosim.scenario.agent_settings import SchedulerSettings
from cosim.scenario.bindings import series_exists
from cosim.scenario.built_in import BUILT_IN, SPECIAL_KEYS, Kind, kind_of
from cosim.scenario.document import Document
from cosim.scenario.file_settings import FileSettings
from cosim.scenario.settings import ScenarioSettings
from cosim.schedule import Schedule
from grid_models.profile import Profile
from hil.spec import RigUnit


def resolve_scheduler(
    document: Document,
    scenario: ScenarioSettings,
    units: Mapping[str, RigUnit],
    schedule: Schedule | None,
    resolved: Mapping[str, Any],
) -> Callable[[], Scheduler] | None:
    """A maker of schedulers, since every run needs one without a past. `resolved` are further arguments for it."""
    settings = scenario.scheduler
    if settings is None:
        if any(unit.dispatchable and not unit.request for unit in units.values()) and not document.is_faulty(
            "scheduler"
        ):
            document.note(("units",), "there is no `scheduler`, so every unit keeps the power it is found at")
        return None
    series_exists(document, scenario, ("scheduler", "demand"), settings.demand)
    for name in settings.forecasts:
        series_exists(document, scenario, ("scheduler", "forecast"), name)
    if settings.type not in BUILT_IN and ":" not in settings.type:
        document.add(
            ("scheduler", "type"),
            f"there is no scheduler '{settings.type}'; {suggest(settings.type, [*BUILT_IN, 'module:Class'])}",
        )
        return None
    kind = kind_of(settings.type)
    _check_keys(document, settings, kind)
    _check_units(document, scenario, settings, units)
    if scenario.remote.host and settings.type not in crew.SCHEDULERS:
        document.add(("remote", "host"), f"only {' and '.join(crew.SCHEDULERS)} have agents for hosts; remove this key")
    if kind.make:
        return partial(kind.make, **{key: getattr(settings, key) for key in kind.keys}, **resolved)
    if settings.type == "fixed":
        return None if schedule is None else _fixed(document, units, schedule)
    return _users_own(document, settings.type, settings.options)


def _check_units(
    document: Document, scenario: ScenarioSettings, settings: SchedulerSettings, units: Mapping[str, RigUnit]
) -> None:
    present = {scenario.units[name].type: name for name, unit in reversed([*units.items()]) if unit.dispatchable}
    for key, name in (("type", settings.type), ("fallback", settings.fallback)):
        types = kind_of(name).unit_types
        if foreign := [each for each in present if types is not None and each not in types]:
            able = [
                other
                for other, kind in BUILT_IN.items()
                if kind.unit_types is None or present.keys() <= {*kind.unit_types}
            ]
            advice = f"choose from {', '.join(able)}" if key == "type" else "choose hold or safe"
            document.add(
                ("scheduler", key), f"{name} cannot dispatch a {foreign[0]} like {present[foreign[0]]}; {advice}"
            )


def _check_keys(document: Document, settings: SchedulerSettings, kind: Kind) -> None:
    name, given = settings.type, settings.model_fields_set
    unused = set() if name == "fixed" else set(FileSettings.model_fields)
    for key in given & (unused | ({"options"} if name in BUILT_IN else set())):
        document.add(("scheduler", key), f"the scheduler {name} does not use this key; remove it")
    # Only a note, so that `--set scheduler.type` alone compares two schedulers.
    if idle := sorted(given & SPECIAL_KEYS - kind.own_keys):
        document.note(("scheduler", idle[0]), f"the scheduler {name} does not use {', '.join(idle)}")
    if kind.needs and getattr(settings, kind.needs) is None:
        document.add(("scheduler", kind.needs), f"the scheduler {name} requires this key; add it")
    if settings.fallback == "merit-order" and settings.demand is None:
        document.add(("scheduler", "demand"), "the fallback merit-order requires this key; add it")
    if kind.max_horizon and settings.horizon > kind.max_horizon:
        document.add(("scheduler", "horizon"), f"{name} plans at most {kind.max_horizon} periods; lengthen the period")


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
