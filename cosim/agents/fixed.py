"""The scheduler that plays a schedule file."""

from collections.abc import Mapping
from dataclasses import dataclass

from cosim.agents.interface import Problem
from grid_models.profile import Profile


@dataclass
class Fixed:
    profiles: Mapping[str, Profile]

    def plan(self, problem: Problem) -> Mapping[str, Profile]:
        return self.profiles
