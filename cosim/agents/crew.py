"""Where the units' agents live for one plan. By default that is this process."""

from collections.abc import Callable, Mapping, Sequence
from pkgutil import resolve_name
from typing import Any, Protocol

from cosim.agents.interface import Problem
from cosim.agents.outcome import Unmet
from cosim.agents.post import Agent, Post

#: By scheduler: a function from a unit's name, all names, the problem and the options to its agent.
_MAKERS = {"pdpgo": "cosim.agents.pdpgo.agent:make_agent", "cohda": "cosim.agents.cohda.agent:make_agent"}
SCHEDULERS = tuple(_MAKERS)


class Member(Agent, Protocol):
    def result(self, **asked: Any) -> dict[str, Any]:
        """What its unit is told. That is no message between agents."""


def make_members(
    scheduler: str, own: Sequence[str], names: Sequence[str], problem: Problem, options: Mapping[str, Any]
) -> dict[str, Member]:
    return {name: resolve_name(_MAKERS[scheduler])(name, list(names), problem, **options) for name in own}


class Crew:
    def __init__(self, make_post: Callable[[Mapping[str, Agent]], Post] = Post) -> None:
        self._make_post = make_post
        self._members: dict[str, Member] = {}
        self.absences: tuple[Unmet, ...] = ()  #: in the last plan

    def reachable(self, names: Sequence[str]) -> list[str]:
        return list(names)

    def gather(self, scheduler: str, names: Sequence[str], problem: Problem, **options: Any) -> Post:
        self._members = make_members(scheduler, names, names, problem, options)
        return self._make_post(self._members)

    def results(self, asked: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
        """Of those that still answer."""
        return {name: self._members[name].result(**each) for name, each in asked.items() if name in self._members}
