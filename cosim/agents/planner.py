"""Calls a scheduler off the step's path, and accepts only a plan that makes sense."""

import math
import threading
import time
import traceback
from collections.abc import Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from cosim.agents.interface import Problem, Scheduler
from cosim.agents.outcome import Details, Outcome
from grid_models.profile import Profile


class Plan(dict[str, Profile]):
    """Each unit's power over time, with what a built-in scheduler says beyond that."""

    details = Details()


class PlanError(Exception):
    """The scheduler raised, or returned something that is not a plan."""

    def __init__(self, message: str, overdue: bool = False) -> None:
        super().__init__(message)
        self.overdue = overdue


def make_plan(scheduler: Scheduler, problem: Problem) -> Plan:
    try:
        answer = scheduler.plan(problem)
    except (Exception, SystemExit) as error:  # the user's code can raise anything
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise PlanError(f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {error}") from error
    if not isinstance(answer, Mapping):
        raise PlanError(f"plan() returned {answer!r:.60}; it must map each unit's name to a list of kW")
    plan = Plan(dict.fromkeys(problem.units, Profile.constant(0.0)))
    if isinstance(answer, Outcome):
        plan.details = answer.details
    for name, powers_kw in answer.items():
        if name not in problem.units:
            raise PlanError(f"the plan names '{name}', but the units are {', '.join(problem.units)}")
        plan[name] = powers_kw if isinstance(powers_kw, Profile) else _by_period(name, powers_kw, problem)
    return plan


def _by_period(name: str, powers_kw: object, problem: Problem) -> Profile:
    try:
        values = tuple(map(float, powers_kw))  # type: ignore[call-overload]
    except Exception:  # whatever the user's object makes of being iterated
        values = ()
    if not values or isinstance(powers_kw, str) or not all(map(math.isfinite, values)):
        raise PlanError(
            f"the plan for {name} is {powers_kw!r:.60}; it must be a list of finite numbers, one for each period"
        )
    return Profile(tuple(problem.time_s + period * problem.period_s for period in range(len(values))), values)


@dataclass(frozen=True)
class Patience:
    """In wall time."""

    step_s: float | None = None  #: how long a step waits for a plan; None for until the deadline
    deadline_s: float = 60.0
    stop: threading.Event = field(default_factory=threading.Event)  #: ends any wait


class PlanSource(Protocol):
    @property
    def busy(self) -> bool: ...

    def request(self, problem: Problem) -> None: ...

    def collect(self) -> Plan | None: ...


class Planner:
    """One plan at a time, in a worker. A scheduler still busy past its deadline is not called again meanwhile."""

    def __init__(self, scheduler: Scheduler, patience: Patience) -> None:
        self._scheduler, self._patience = scheduler, patience
        self._pending: Future[Plan] | None = None
        self._overdue: Future[Plan] | None = None
        self._deadline_s = 0.0

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def request(self, problem: Problem) -> None:
        future = self._pending = Future[Plan]()
        if self._overdue and not self._overdue.done():
            return future.set_exception(PlanError("it is still working on a plan that is overdue", overdue=True))

        def work() -> None:
            try:
                future.set_result(make_plan(self._scheduler, replace(problem, deadline_s=self._patience.deadline_s)))
            except PlanError as error:
                future.set_exception(error)

        patience, start_s = self._patience, time.monotonic()
        self._deadline_s = start_s + patience.deadline_s
        until_s = self._deadline_s if patience.step_s is None else start_s + patience.step_s
        # A daemon, so that a scheduler that hangs cannot keep the program from ending.
        threading.Thread(target=work, name="planner", daemon=True).start()
        while not future.done() and not patience.stop.is_set() and (left_s := until_s - time.monotonic()) > 0:
            wait([future], min(left_s, 0.05))
        return None

    def collect(self) -> Plan | None:
        """The plan if it is ready. Raises PlanError."""
        future = self._pending
        if future is None or not (future.done() or time.monotonic() >= self._deadline_s):
            return None
        self._pending = None
        if not future.done():
            self._overdue = future
            raise PlanError(f"it gave no plan within {self._patience.deadline_s:g} s", overdue=True)
        return future.result()
