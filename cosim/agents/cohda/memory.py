"""A working memory: the best configuration that an agent knows of. It is passed on, and never changed in place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grid_models.arrays import Array, Positions

#: In `choices`, beside the products' positions.
UNKNOWN, OUT = -2, -1
#: A change must lower the error by this share, and by this share of the targets' own size.
_WORTH_TELLING, _GOOD_ENOUGH = 1e-3, 1e-5


class Configuration(NamedTuple):
    """A row for each agent."""

    choices: Positions
    p_kw: Array
    ages: Positions  #: how often each has chosen
    gaps_kw: Array  #: a row for each product: its target less its coalition's total, and 0 outside its window
    known: int
    error: float  #: equation 1 of Bremer and Lehnhoff
    author: int


class Targets:
    def __init__(self, targets_kw: Array, windows: Sequence[Sequence[int]], optional: bool) -> None:
        """With `optional`, a unit may stay out of every coalition."""
        self.windows, self.optional = [slice(int(first), int(stop)) for first, stop in windows], optional
        self.inside = np.array(
            [[each.start <= at < each.stop for at in range(targets_kw.shape[1])] for each in self.windows]
        )
        self.targets_kw = targets_kw * self.inside
        self._floor = _GOOD_ENOUGH * float(np.linalg.norm(self.targets_kw, axis=1).sum()) + 1e-9

    def configure(self, choices: Positions, p_kw: Array, ages: Positions, author: int) -> Configuration:
        gaps_kw = (self.targets_kw - (choices == np.arange(len(self.windows))[:, None]) @ p_kw) * self.inside
        return Configuration(choices, p_kw, ages, gaps_kw, int((choices != UNKNOWN).sum()), _error(gaps_kw), author)

    def blank(self, agents: int) -> Configuration:
        shape = agents, self.targets_kw.shape[1]
        return self.configure(np.full(agents, UNKNOWN), np.zeros(shape), np.zeros(agents, np.intp), -1)

    def with_choice(self, held: Configuration, agent: int, choice: int, p_kw: Array, age: int) -> Configuration:
        choices, all_kw, ages, gaps_kw = held.choices.copy(), held.p_kw.copy(), held.ages.copy(), held.gaps_kw.copy()
        for product, change_kw in ((choices[agent], all_kw[agent]), (choice, -p_kw)):
            if product >= 0:
                gaps_kw[product] += change_kw * self.inside[product]
        known = held.known + int(choices[agent] == UNKNOWN)
        choices[agent], all_kw[agent], ages[agent] = choice, p_kw, age
        return Configuration(choices, all_kw, ages, gaps_kw, known, _error(gaps_kw), agent)

    def least_gain(self, held: Configuration) -> float:
        return _WORTH_TELLING * held.error / np.sqrt(len(held.choices)) + self._floor

    def merged(self, ours: Configuration, theirs: Configuration, author: int) -> Configuration:
        """The better of the two, or each agent's newer choice from both where that knows more or is better still."""
        best, other = (theirs, ours) if outranks(theirs, ours) else (ours, theirs)
        newer = other.ages > best.ages
        if not newer.any():
            return best
        choices, ages = np.where(newer, other.choices, best.choices), np.maximum(other.ages, best.ages)
        p_kw = best.p_kw.copy()
        p_kw[newer] = other.p_kw[newer]
        mixed = self.configure(choices, p_kw, ages, author)
        return mixed if mixed.known > best.known or mixed.error < best.error - self.least_gain(best) else best


def outranks(one: Configuration, other: Configuration) -> bool:
    return (-one.known, one.error, one.author) < (-other.known, other.error, other.author)


def _error(gaps_kw: Array) -> float:
    return float(np.sqrt((gaps_kw * gaps_kw).sum(axis=1)).sum())
