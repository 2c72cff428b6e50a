"""A plan's reserves, assigned from the top group down. It is worked out from the units, whatever the scheduler."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cosim.agents.interface import GroupStatus, Problem
from cosim.agents.members import Members
from cosim.agents.outcome import Branches
from cosim.agents.reserves import settle, spare_kw
from grid_models.arrays import Array


@dataclass(frozen=True)
class Assignment:
    assigned_kw: dict[str, Array]  #: by group: for each of its own units and each of its branches
    available_kw: Array  #: of all units together
    violation_kw: float  #: expected, by equation 3, and summed over the groups


def assign(
    problem: Problem, plan_kw: Mapping[str, float], branches: Mapping[str, Branches], required_kw: Array
) -> Assignment:
    """`required_kw` has a row for each group."""
    groups, share = list(problem.top.walk()), problem.reserve_within_s / problem.period_s
    required = {group.name: each for group, each in zip(groups, required_kw, strict=True)}
    spares_kw, totals_kw, chances, leads = {}, dict[str, Array](), {}, {}
    for group in reversed(groups):
        own = branches.get(group.name)
        units = {name: problem.units[name] for name in group.units if problem.units[name].spec.is_generator}
        members = Members.of_units(units, problem.period_s, 1, problem.reserve_within_s, True)
        p_kw = own.p_kw if own else np.array([plan_kw[name] for name in units]).reshape(-1, 1)
        chances[group.name], leads[group.name] = (own.chances, own.lead) if own else (np.ones(1), 0)
        below_kw = [np.tile(totals_kw[each.name][:, None, None], p_kw.shape[1]) for each in group.groups]
        spares_kw[group.name] = np.concatenate([spare_kw(members, p_kw, share), *below_kw], axis=1)
        totals_kw[group.name] = spares_kw[group.name][:, :, leads[group.name]].sum(axis=1) - required[group.name]

    assigned_kw = {}

    def distribute(group: GroupStatus, from_above_kw: Array) -> float:
        account = settle(spares_kw[group.name], required[group.name] + from_above_kw)
        own = account.assigned_kw.shape[1] - len(group.groups)
        assigned_kw[group.name] = account.assigned_kw[:, :own]
        shares_kw = account.assigned_kw[:, own:, leads[group.name]].T
        below_kw = sum(distribute(*each) for each in zip(group.groups, shares_kw, strict=True))
        return float(account.violation_kw.sum(axis=0) @ chances[group.name]) + below_kw

    violation_kw = distribute(problem.top, np.zeros(2))
    return Assignment(assigned_kw, totals_kw[problem.top.name] + required_kw.sum(axis=0), violation_kw)
