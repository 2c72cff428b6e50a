"""A scenario that has passed every check, with its files read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from cosim.agents.crew import Crew
from cosim.agents.dispatcher import Dispatcher
from cosim.agents.interface import Scheduler
from cosim.agents.observer import Wiring
from cosim.agents.planner import Patience, Planner
from cosim.agents.task import Task
from cosim.errors import InputError, Mistake, RunError
from cosim.scenario.document import KeyPath
from cosim.scenario.grid import ScenarioGrid
from cosim.scenario.remote_settings import split_address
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
    make_scheduler: Callable[..., Scheduler] | None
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
        hosted = {"crew": self._hosted_crew()} if self.settings.remote.host else {}
        try:
            return self.make_scheduler(**hosted) if self.make_scheduler else None
        except Exception as error:  # the user's class can raise anything
            message = f"the class could not be created: {type(error).__name__}: {error}"
            raise InputError(Mistake(message, str(self.path), key="scheduler.type")) from error

    def dispatcher(self, patience: Patience, wiring: Wiring) -> Dispatcher:
        scheduler = self.scheduler()
        return Dispatcher(self.task, Planner(scheduler, patience) if scheduler else None, wiring)

    def _hosted_crew(self) -> Crew:
        from cosim.agents.hosts.caller import HostedCrew, HostError  # mango is slow to import

        remote = self.settings.remote
        try:
            crew = HostedCrew(list(map(split_address, remote.host)), split_address(remote.listen))
        except HostError as error:
            raise RunError(str(error)) from error
        for name in crew.places.keys() - self.task.specs.keys():
            raise InputError(Mistake(f"a host has the unit {name}; add it here too", str(self.path), key="units"))
        return crew

    def __repr__(self) -> str:
        return f"Scenario({self.name!r}, {self.steps} steps of {self.step_s:g} s)"
