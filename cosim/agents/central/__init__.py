"""RegioC of Kosak et al., equations 1 to 7: each group solves one program that knows all its members' models."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cosim.agents.central.model import MemberModel
from cosim.agents.interface import GroupStatus, Problem
from cosim.agents.members import Members
from cosim.agents.regional import Allocation, Regional
from cosim.agents.trees import Tree
from cosim.agents.uncertainty import demand_outcomes
from grid_models.arrays import Array
from grid_models.program import Objective, Program


@dataclass
class Central(Regional):
    """The goals in their order: heat, demand, the reserves of the groups within, the group's own reserves, cost."""

    time_limit: float | None = None
    outcomes: Mapping[float, float] = field(default_factory=dict)
    lost_load_price: float | None = None

    def errors(self, problem: Problem, group: GroupStatus) -> Tree:
        """Given outcomes take the place of learned ones."""
        if not self.outcomes:
            return super().errors(problem, group)
        if group.name != problem.top.name:
            return Tree.path(np.zeros(problem.horizon))
        demand_kw, chances = demand_outcomes(problem, self.outcomes)
        return Tree.comb(demand_kw - np.array(problem.demand_kw)[:, None], chances)

    def allocate(self, problem: Problem, group: str, members: Members, tree: Tree, reserve_kw: Array) -> Allocation:
        program, share = Program(), min(problem.reserve_within_s / problem.period_s, 1.0)
        model = MemberModel(program, members, tree, problem.period_s)
        if self.outcomes:
            model.commit_before_the_outcome()
        over, under = (program.variables(len(tree.parents), 0, np.inf) for _ in range(2))
        program.constrain(tree.values_kw, tree.values_kw, (members.gain.T, model.p_kw.T), (-1, over), (1, under))
        goals: list[Objective] = [model.heat_missed(), [(tree.chances, over), (tree.chances, under)]]
        if reserve_kw.any() or members.required_kw.any():
            goals += _reserves_missed(program, model, members, tree, reserve_kw, share)
        solution = program.minimise_in_order(
            [*filter(None, goals), model.cost() + model.lost_load(self.lost_load_price)],
            problem.time_limit_s(self.time_limit),
        )
        if solution is None:
            raise TimeoutError("HiGHS found no schedule in time; raise `time_limit`, or form groups with `split`")
        p_kw = model.read(solution)
        return Allocation(p_kw, members.gain * p_kw, members.cost_on(tree, p_kw, problem.period_s))


def _reserves_missed(
    program: Program, model: MemberModel, members: Members, tree: Tree, reserve_kw: Array, share: float
) -> list[Objective]:
    """Equations 4 and 3."""
    chances, groups = tree.chances[tree.first], np.flatnonzero(members.groups)
    below: Objective = []
    own: Objective = []
    for side, available in enumerate(model.reserves(share)):
        lacking = program.variables(len(groups) * len(chances), 0, np.inf).reshape(len(groups), len(chances))
        required_kw = members.required_kw[groups, side]
        program.constrain(
            np.repeat(required_kw, len(chances)), np.inf, (1, available[groups].ravel()), (1, lacking.ravel())
        )
        missed = program.variables(len(chances), 0, np.inf)
        additional = (members.reliability.T, available.T), (1, lacking.T)
        program.constrain(reserve_kw[side] + required_kw.sum(), np.inf, (1, missed), *additional)
        below += [(chances, lacking)] * bool(required_kw.any())
        own.append((chances, missed))
    return [below, own]
