"""Reserves after Kosak et al., section III-B. The first axis of an array of reserves is upward and downward."""

from typing import NamedTuple

import numpy as np

from cosim.agents.members import Members
from grid_models.arrays import Array


def available_kw(members: Members, p_kw: Array, share: float) -> Array:
    """Figure 3: what the band leaves, and what the ramp leaves in `share` of a period beside the planned move.

    The band is measured from the planned power alone, since the loop sets that at the start of the period.
    """
    running = (p_kw > 0) | (members.least_kw == 0)
    move_kw = (p_kw - members.now_kw) * share
    up_kw = np.minimum(members.most_kw - p_kw, members.quick_kw - move_kw)
    down_kw = np.minimum(p_kw - members.least_kw, members.quick_kw + move_kw)
    return np.maximum([up_kw, down_kw], 0.0) * (running & (members.quick_kw > 0))


def spare_kw(members: Members, p_kw: Array, share: float) -> Array:
    """What counts of a member's available reserve, less what a group needs itself. It may be negative."""
    return available_kw(members, p_kw, share) * members.reliability - members.required_kw.T[:, :, None]


class Account(NamedTuple):
    assigned_kw: Array  #: for each member and branch, by equation 8
    violation_kw: Array  #: for each branch, by equation 5
    violation_below_kw: Array  #: by equation 7, summed over the members


def settle(spare_kw: Array, distribute_kw: Array) -> Account:
    additional_kw = np.maximum(spare_kw, 0.0)  # equation 6
    total_kw = additional_kw.sum(axis=1)
    needed_kw = np.broadcast_to(distribute_kw[:, None], total_kw.shape)
    share = np.minimum(np.divide(needed_kw, total_kw, out=np.zeros_like(total_kw), where=total_kw > 0), 1.0)
    return Account(
        additional_kw * share[:, None], np.maximum(needed_kw - total_kw, 0.0), (additional_kw - spare_kw).sum(axis=1)
    )
