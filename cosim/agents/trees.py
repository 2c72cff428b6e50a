"""Scenario trees, after Kosak et al., section III-A."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from grid_models.arrays import Array, Positions


@dataclass(frozen=True)
class Tree:
    """The nodes in the order of their periods. The present is not one of them, and is the parent -1."""

    parents: Positions
    aheads: Positions  #: the period of each node, from 0
    chances: Array
    values_kw: Array
    lead: Positions  #: the scenario that is followed until measurements say otherwise: a node for each period

    @classmethod
    def path(cls, values_kw: Array) -> "Tree":
        nodes = np.arange(len(values_kw))
        return cls(nodes - 1, nodes, np.ones(len(nodes)), values_kw, nodes)

    @classmethod
    def comb(cls, values_kw: Array, chances: Array) -> "Tree":
        """From arrays of periods by outcomes. Only each period's first outcome goes on."""
        periods, outcomes = values_kw.shape
        lead, aheads = np.arange(periods) * outcomes, np.repeat(np.arange(periods), outcomes)
        return cls(np.append(-1, lead)[aheads], aheads, chances.ravel(), values_kw.ravel(), lead)

    @cached_property
    def levels(self) -> list[slice]:
        edges = np.searchsorted(self.aheads, np.arange(len(self.lead) + 1)).tolist()
        return list(map(slice, edges, edges[1:]))

    @property
    def first(self) -> slice:
        return self.levels[0]

    @property
    def scenarios(self) -> int:
        return self.levels[-1].stop - self.levels[-1].start

    def extremes_kw(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each period."""
        edges = [level.start for level in self.levels]
        return np.minimum.reduceat(self.values_kw, edges), np.maximum.reduceat(self.values_kw, edges)

    def around(self, lead_kw: Array) -> "Tree":
        """Moved so that the lead has these values."""
        return replace(self, values_kw=self.values_kw + (lead_kw - self.values_kw[self.lead])[self.aheads])

    def ancestors(self, count: int) -> Positions:
        """For each node itself and the `count - 1` before it, with -1 from the present back."""
        found = [np.arange(len(self.parents))]
        for _ in range(min(count, len(self.lead)) - 1):
            found.append(np.where(found[-1] < 0, -1, self.parents[found[-1]]))
        return np.column_stack(found)

    def counterparts(self, earlier: "Tree", periods_ago: int) -> Positions:
        """For each node the earlier tree's with the nearest value that continues its parent's; -1 beyond its end."""
        found = np.full(len(self.parents), -1)
        for node, (parent, ahead) in enumerate(zip(self.parents.tolist(), self.aheads.tolist(), strict=True)):
            if ahead + periods_ago < len(earlier.lead):
                choices = np.flatnonzero(
                    earlier.aheads == periods_ago if parent < 0 else earlier.parents == found[parent]
                )
                found[node] = choices[np.abs(earlier.values_kw[choices] - self.values_kw[node]).argmin()]
        return found


class _Node(NamedTuple):
    parent: int
    ahead: int
    chance: float
    error_kw: float
    rows: Positions  #: the observed sequences that pass through it
    budget: int  #: how many scenarios may


def grow(errors_kw: Array, now_kw: float, horizon: int, most: int, bin_kw: float | None) -> Tree:
    """Each row of `errors_kw` is an observed sequence, and newer ones count more. Those that share bins share nodes.

    Where no sequence has gone on yet, the error stays. The lead begins with the branch nearest to `now_kw`.
    """
    weights = np.arange(1.0, len(errors_kw) + 1)
    size_kw = bin_kw or max(1.5 * float(errors_kw[:, 0].std()) if len(errors_kw) else 0.0, 1e-6)
    nodes: list[_Node] = []
    frontier = [(-1, _Node(-1, -1, 1.0, 0.0, np.arange(len(errors_kw)), most))]
    for ahead in range(horizon):
        begun = len(nodes)
        column_kw = errors_kw[:, ahead] if ahead < errors_kw.shape[1] else np.full(len(errors_kw), np.nan)
        for position, node in frontier:
            bins = _bins(node.rows[np.isfinite(column_kw[node.rows])], column_kw, weights, size_kw, node.budget)
            if not bins:
                nodes.append(node._replace(parent=position, ahead=ahead))
            shares = np.array([weights[rows].sum() for rows in bins])
            shares /= shares.sum()
            budgets = 1 + np.diff(np.floor(np.cumsum([0, *shares]) * (node.budget - len(bins)) + 0.5))
            for rows, share, budget in zip(bins, shares, budgets, strict=True):
                error_kw = float(column_kw[rows] @ weights[rows] / weights[rows].sum())
                nodes.append(_Node(position, ahead, node.chance * share, error_kw, rows, int(budget)))
        frontier = list(enumerate(nodes[begun:], begun))
    parents, aheads, chances, values_kw = (np.array(each) for each in list(zip(*nodes, strict=True))[:4])
    lead = [int(np.abs(values_kw[aheads == 0] - now_kw).argmin())]
    for _ in range(horizon - 1):
        lead.append(int((chances * (parents == lead[-1])).argmax()))
    return Tree(parents, aheads, chances, values_kw, np.array(lead))


def _bins(rows: Positions, errors_kw: Array, weights: Array, size_kw: float, most: int) -> list[Positions]:
    """Beyond `most`, the least likely bin joins its nearest neighbour."""
    numbers = np.round(errors_kw[rows] / size_kw)
    bins = [rows[numbers == number] for number in np.unique(numbers)]
    while len(bins) > most:
        rare = bins.pop(min(range(len(bins)), key=lambda at: weights[bins[at]].sum()))
        nearest = int(np.abs([errors_kw[each].mean() - errors_kw[rare].mean() for each in bins]).argmin())
        bins[nearest] = np.concatenate([bins[nearest], rare])
    return bins
