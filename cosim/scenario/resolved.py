"""A scenario that has passed every check, with its files read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from cosim.agents.dispatcher import Dispatcher
from cosim.agents.interface import Scheduler
from cosim.agents.observer import Wiring
from cosim.agents.planner import Patience, Planner
from cosim.agents.task import Task
from cosim.errors import InputError, Mistake
from cosim.scenario.document import KeyPath
from cosim.scenario.grid import ScenarioGrid
from cosim.scenario.settings import ScenarioSettings
from cosim.schedule import Schedule
from grid_models.profile import Profile
from hil.spec import RigSpec


@dataclass(frozen=True, repr=False)
class Scenario:
    """Public are `name`, `path`, `start`, `duration_s`, `step_s`, `steps` and `notes`."""

    name: str
    path: Path
    start: datetime
    zone: tzinfo  #: of times without an offset
    notes: list[Mistake]
    files: list[Path]
    settings: ScenarioSettings
    rig: RigSpec
    series: dict[str, Profile]
    optional_grid: ScenarioGrid | None  #: None in a file that only describes devices
    fixed_schedule: Schedule | None
    make_scheduler: Callable[[], Scheduler] | None
    task: Task
    written: dict[str, Any]  #: the file's keys, with the overrides
    named_files: dict[KeyPath, Path]
    most_steps: float = math.inf  #: of a replay

    @property
    def grid(self) -> ScenarioGrid:
        if self.optional_grid is None:
            raise InputError(Mistake("it only describes devices; add `duration`, `step` and `grid`", str(self.path)))
        return self.optional_grid

    @property
    def duration_s(self) -> float:
        return self.settings.duration or 0.0

    @property
    def step_s(self) -> float:
        return self.rig.step_s

    @property
    def steps(self) -> int:
        return int(min(math.ceil(self.duration_s / self.step_s - 1e-9), self.most_steps))

    def scheduler(self) -> Scheduler | None:
        try:
            return self.make_scheduler() if self.make_scheduler else None
        except Exception as error:  # the user's class can raise anything
            message = f"the class could not be created: {type(error).__name__}: {error}"
            raise InputError(Mistake(message, str(self.path), key="scheduler.type")) from error

    def dispatcher(self, patience: Patience, wiring: Wiring) -> Dispatcher:
        scheduler = self.scheduler()
        return Dispatcher(self.task, Planner(scheduler, patience) if scheduler else None, wiring)

    def __repr__(self) -> str:
        return f"Scenario({self.name!r}, {self.steps} steps of {self.step_s:g} s)"
