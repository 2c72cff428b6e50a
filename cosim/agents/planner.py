"""Calls a scheduler off the step's path, and accepts only a plan that makes sense."""

import math
import threading
import traceback
from collections.abc import Mapping
from concurrent.futures import Future, wait
from pathlib import Path

from cosim.agents.interface import Problem, Scheduler
from grid_models.profile import Profile

Plan = dict[str, Profile]


class PlanError(Exception):
    """The scheduler raised, or returned something that is not a plan."""


def make_plan(scheduler: Scheduler, problem: Problem) -> Plan:
    try:
        answer = scheduler.plan(problem)
    except (Exception, SystemExit) as error:  # the user's code can raise anything
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise PlanError(f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {error}") from error
    if not isinstance(answer, Mapping):
        raise PlanError(f"plan() returned {answer!r:.60}; it must map each unit's name to a list of kW")
    plan = dict.fromkeys(problem.units, Profile.constant(0.0))
    for name, powers_kw in answer.items():
        if name not in problem.units:
            raise PlanError(f"the plan names '{name}', but the units are {', '.join(problem.units)}")
        plan[name] = powers_kw if isinstance(powers_kw, Profile) else _by_period(name, powers_kw, problem)
    return plan


def _by_period(name: str, powers_kw: object, problem: Problem) -> Profile:
    try:
        values = tuple(map(float, powers_kw))  # type: ignore[call-overload]
    except (TypeError, ValueError):
        values = ()
    if not values or isinstance(powers_kw, str) or not all(map(math.isfinite, values)):
        raise PlanError(
            f"the plan for {name} is {powers_kw!r:.60}; it must be a list of finite numbers, one for each period"
        )
    return Profile(tuple(problem.time_s + period * problem.period_s for period in range(len(values))), values)


class Planner:
    """One plan at a time. With a `patience_s` it is made in a worker, and a step waits no longer than that."""

    def __init__(self, scheduler: Scheduler, patience_s: float | None) -> None:
        self._scheduler, self._patience_s = scheduler, patience_s
        self._pending: Future[Plan] | None = None

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def request(self, problem: Problem) -> None:
        future = self._pending = Future[Plan]()

        def work() -> None:
            try:
                future.set_result(make_plan(self._scheduler, problem))
            except PlanError as error:
                future.set_exception(error)

        if self._patience_s is None:
            work()
        else:  # a daemon, so that a scheduler that hangs cannot keep the program from ending
            threading.Thread(target=work, name="planner", daemon=True).start()
            wait([future], self._patience_s)

    def collect(self) -> Plan | None:
        """The plan if it is ready. Raises PlanError."""
        if self._pending is None or not self._pending.done():
            return None
        future, self._pending = self._pending, None
        return future.result()
