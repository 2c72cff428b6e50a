"""The `grid:` section: the grid, its limits and its household profiles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adapters.files import FileError, read_table
from cosim.errors import InputError, closest, suggest
from cosim.scenario.document import Document, KeyPath
from cosim.scenario.settings import BranchLimits, BusLimits, GridSettings, LimitSettings
from grid_models.bundled import BUNDLED
from grid_models.engines import Array, Engine, make_engine
from grid_models.errors import GridError
from grid_models.files import is_named_grid, load_grid
from grid_models.grid import PHASES, Grid, Injection
from grid_models.households import MINUTES_PER_DAY, synthetic_profiles_kw
from grid_models.limits import Limits

GRID_SIGNALS = ("vm_min_pu", "vm_max_pu", "loading_max_percent", "losses_kw", "import_kw", "import_kvar")
_LIMITS: KeyPath = ("grid", "limits")


@dataclass(frozen=True)
class ScenarioGrid:
    grid: Grid
    limits: Limits
    engine: str = "auto"
    #: Minutes of the day by the rows of `asymmetric_load`.
    households_kw: Array | None = None

    def engine_for(self, injections: Sequence[Injection]) -> tuple[Engine, str]:
        try:
            return make_engine(self.grid, injections, self.engine)
        except GridError as error:
            raise InputError(str(error)) from error


def bus_signals(grid: Grid) -> list[str]:
    """What is recorded of a bus: magnitudes, then angles."""
    phases = [f"_{phase}" for phase in PHASES] if grid.unbalanced else [""]
    return [name.format(phase) for name in ("vm{}_pu", "va{}_degree") for phase in phases]


def no_such_bus(grid: Grid, name: str) -> str:
    numbered = all(each.isdigit() for each in grid.bus_names[1:])
    advice = f"its buses are {grid.bus_names[0]} to {grid.bus_names[-1]}" if numbered and name.isdigit() else None
    return f"{grid.name} has no bus '{name}'; {advice or suggest(name, grid.bus_names)}"


def resolve_grid(document: Document, settings: GridSettings, seed: int) -> ScenarioGrid | None:
    key: KeyPath = ("grid", "model")
    if document.is_faulty(*key):
        return None
    try:
        model = settings.model
        grid = load_grid(model if is_named_grid(model) else str(document.file_at(key, model)))
    except GridError as error:
        meant = closest(settings.model, BUNDLED)
        document.add(key, f"{error}; did you mean '{meant}'?" if meant else str(error))
        return None
    return configure_grid(document, grid, settings, seed)


def configure_grid(document: Document, grid: Grid, settings: GridSettings, seed: int) -> ScenarioGrid:
    if not grid.bundled or settings.engine != "auto":
        try:
            make_engine(grid, [], settings.engine)[0].solve(np.empty((1, 0)), np.empty((1, 0)))
        except GridError as error:
            document.add(("grid", "model" if settings.engine == "auto" else "engine"), str(error))
    for name in settings.record_buses:
        if name not in grid.bus_positions:
            document.add(("grid", "record_buses"), no_such_bus(grid, name))
    limits = _limits(document, grid, settings.limits)
    return ScenarioGrid(grid, limits, settings.engine, _households(document, grid, settings.profiles, seed))


def _limits(document: Document, grid: Grid, settings: LimitSettings) -> Limits:
    """The grid's own, then the cable types', then the elements': the more specific wins."""
    limits = Limits.default(grid)

    def apply(path: KeyPath, section: Any, keys: Any, positions: Any) -> None:
        for key in keys:
            if (value := getattr(section, key, None)) is None:
                continue
            if key != "max_i_a":
                getattr(limits, key)[positions] = value
            elif all(grid.branches[position].table == "line" for position in positions):
                grid.rate_lines([grid.branches[position].index for position in positions], value)
            else:
                document.add((*path, key), "only a line has a current rating; use loading_max_percent")
        sets_band = section.model_fields_set & {"vm_min_pu", "vm_max_pu"} & set(keys)
        if sets_band and (limits.vm_min_pu[positions] > limits.vm_max_pu[positions]).any():
            band = f"{limits.vm_min_pu[positions].max():g} is not below vm_max_pu {limits.vm_max_pu[positions].min():g}"
            document.add((*path, "vm_min_pu"), f"{band}; swap or correct them")

    apply(_LIMITS, settings, [*BusLimits.model_fields, "loading_max_percent"], slice(None))
    types = [branch.std_type for branch in grid.branches]
    for name, section in settings.cable_types.items():
        path = (*_LIMITS, "cable_types", name)
        if name not in types:
            document.add(path, f"{grid.name} has no such type; {suggest(name, sorted(set(filter(None, types))))}")
        apply(path, section, BranchLimits.model_fields, [at for at, each in enumerate(types) if each == name])
    buses = {f"bus.{name}": position for name, position in grid.bus_positions.items()}
    branches = {branch.label: position for position, branch in enumerate(grid.branches)}
    for name, element in settings.elements.items():
        path = (*_LIMITS, "elements", name)
        if name not in buses and name not in branches:
            document.add(path, f"{grid.name} has no such element; {suggest(name, [*buses, *branches])}")
            continue
        keys = BusLimits.model_fields if name in buses else BranchLimits.model_fields
        for key in element.model_fields_set - set(keys):
            document.add((*path, key), f"this is no limit of a {name.partition('.')[0]}; choose from {', '.join(keys)}")
        apply(path, element, keys, [(buses | branches)[name]])
    return limits


def _households(document: Document, grid: Grid, profiles: str | None, seed: int) -> Array | None:
    key: KeyPath = ("grid", "profiles")
    if profiles is None:
        return None
    names = [str(name) for name in grid.net.asymmetric_load["name"]]
    if not names or not all(re.fullmatch(r"LOAD\d+", name) for name in names):
        document.add(key, f"{grid.name} lacks the households LOAD1, LOAD2, ... of european-lv; remove this key")
        return None
    if profiles == "synthetic":
        return synthetic_profiles_kw(len(names), seed)
    folder = document.file_at(key, profiles)
    files = {
        path.stem.lower(): path for pattern in ("*/*.[cC][sS][vV]", "*.[cC][sS][vV]") for path in folder.glob(pattern)
    }
    wanted = [f"load_profile_{name.removeprefix('LOAD')}" for name in names]
    if missing := [stem for stem in wanted if stem not in files]:
        problem = f"has no {missing[0].capitalize()}.csv" if folder.is_dir() else "is not a folder"
        document.add(key, f"{folder} {problem}; name the folder of IEEE's load profiles, or write `synthetic`")
        return None
    try:
        return np.column_stack([_day_profile_kw(files[stem]) for stem in wanted])
    except FileError as error:
        document.add(key, f"{error.path}{f', row {error.row}' if error.row else ''}: {error.problem}")
        return None


def _day_profile_kw(path: Path) -> Array:
    """IEEE's rows run from 00:01 to 24:00, and the last one also serves the minute after midnight."""
    table = read_table(path)
    header = table.find(None)
    minutes, values = table.times_ns // (60 * 10**9), table.in_kilo(header, table.unit_of(header))
    if table.origin != "midnight" or len(minutes) != MINUTES_PER_DAY or (np.diff(minutes) != 1).any():
        raise FileError(path, "a profile has one row for each minute, from 00:01:00 to 24:00:00")
    for position in np.flatnonzero(np.isnan(values)):
        raise FileError(path, "the value is missing; fill it in", int(table.rows[position]))
    return np.roll(values, minutes[0])
