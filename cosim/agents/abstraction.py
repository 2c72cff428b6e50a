"""A group as one member of the group above it, in the power that is expected of it."""

from dataclasses import replace

import numpy as np

from cosim.agents.members import Members
from cosim.agents.trees import Tree
from grid_models.arrays import Array

_COST_LINES = 12
_SLICES = 4


def abstract(name: str, members: Members, required_kw: Array, period_s: float) -> Members:
    """Its bounds are its members' reach. Its ramps and costs are those of loading them in the order of price."""
    floor_kw, ceiling_kw = _envelope(members, period_s)
    gain = members.gain
    now_kw, most_kw = float((gain * members.now_kw).sum()), float((gain * members.most_kw).sum())

    edges_kw = members.most_kw * np.linspace(0, 1, _SLICES + 1)
    widths_kw = np.diff(edges_kw) * gain
    slice_costs = np.diff(members.cost_per_h(edges_kw) - members.costs[:, 2:] * (edges_kw > 0))
    slice_costs += members.costs[:, 2:] / _SLICES
    prices = slice_costs * np.minimum(gain, 1) / np.maximum(widths_kw, 1e-9)
    order = np.argsort(prices, axis=None)
    filled_kw = np.concatenate([[0.0], np.cumsum(widths_kw.flat[order])])
    levels_kw = np.linspace(0, max(most_kw, 1e-9), _COST_LINES + 1)
    costs = np.interp(levels_kw, filled_kw, np.concatenate([[0.0], np.cumsum((prices * widths_kw).flat[order])]))
    slopes = np.diff(costs) / np.diff(levels_kw)

    loaded_kw = np.zeros_like(widths_kw)
    level_kw = min(max(now_kw, most_kw / 4), 3 * most_kw / 4)
    loaded_kw.flat[order] = np.clip(level_kw - filled_kw[:-1], 0, widths_kw.flat[order])
    each_kw = loaded_kw.sum(axis=1, keepdims=True)
    rise_kw = np.minimum(gain * np.maximum(members.rise_kw, members.least_kw), gain * members.most_kw - each_kw).sum()
    fall_kw = np.minimum(gain * np.maximum(members.fall_kw, members.least_kw), each_kw).sum()

    def column(value: float) -> Array:
        return np.array([[value]], float)

    return Members(
        names=(name,),
        units=(None,),
        cost_lines=(np.array([costs[:-1] - slopes * levels_kw[:-1], slopes]),),
        now_kw=column(now_kw),
        held_s=column(np.inf),
        least_kw=column(min((gain * members.least_kw)[members.most_kw > 0], default=0)),
        most_kw=column(most_kw),
        rise_kw=column(rise_kw),
        fall_kw=column(fall_kw),
        floor_kw=floor_kw[None],
        ceiling_kw=ceiling_kw[None],
        min_up_s=column(0),
        min_down_s=column(0),
        costs=np.zeros((1, 3)),
        start_costs=np.array([[0, 0, np.inf]]),
        quick_kw=column((members.reliability * np.minimum(members.quick_kw, members.most_kw)).sum()),
        required_kw=required_kw[None],
        gain=column(1),
        reliability=column(1),
    )


def with_margins(members: Members, margins_kw: Array, tree: Tree, period_s: float) -> Members:
    """The groups among the members stay this far from their bounds, as far as the tree's demand allows.

    `margins_kw` are upward and downward, for each of those groups and each period.
    """
    floor_kw, ceiling_kw = _envelope(members, period_s)
    lowest_kw, highest_kw = tree.extremes_kw()
    slack_kw = np.maximum([ceiling_kw - highest_kw, lowest_kw - floor_kw], 0.0)
    floors_kw, ceilings_kw, rows = members.floor_kw.copy(), members.ceiling_kw.copy(), members.groups
    margins_kw = np.minimum(margins_kw, (ceilings_kw - floors_kw)[rows] / 2)
    up_kw, down_kw = margins_kw * np.minimum(slack_kw / np.maximum(2 * margins_kw.sum(axis=1), 1e-9), 1.0)[:, None]
    ceilings_kw[rows] -= up_kw
    floors_kw[rows] += down_kw
    return replace(members, floor_kw=floors_kw, ceiling_kw=ceilings_kw)


def _envelope(members: Members, period_s: float) -> tuple[Array, Array]:
    """The totals of each period if all members fall, and if all rise, as fast as they may."""
    totals_kw = np.empty((2, members.floor_kw.shape[1]))
    p_kw, held_s = np.tile(members.now_kw, 2), np.tile(members.held_s, 2)
    for ahead in range(totals_kw.shape[1]):
        reach = members.reach(p_kw, held_s, ahead)
        falling = reach.low_kw[:, 0] * ~reach.may_rest[:, 0]
        next_kw = np.column_stack([falling, reach.high_kw[:, 1] * reach.may_run[:, 1]])
        p_kw, held_s = next_kw, period_s + np.where((next_kw > 0) == (p_kw > 0), held_s, 0.0)
        totals_kw[:, ahead] = (members.gain * p_kw).sum(axis=0)
    return totals_kw[0], totals_kw[1]
