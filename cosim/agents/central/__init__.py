"""RegioC of Kosak et al., equations 1 to 7: each group solves one program that knows all its members' models."""

from dataclasses import dataclass

import numpy as np

from cosim.agents.central.model import MemberModel
from cosim.agents.interface import Problem
from cosim.agents.members import Members
from cosim.agents.regional import Allocation, Regional
from cosim.agents.trees import Tree
from grid_models.arrays import Array
from grid_models.program import Objective, Program


@dataclass
class Central(Regional):
    """The goals in their order: heat, demand, the reserves of the groups within, the group's own reserves, cost."""

    time_limit: float = 15.0

    def allocate(self, problem: Problem, group: str, members: Members, tree: Tree, reserve_kw: Array) -> Allocation:
        program, share = Program(), min(problem.reserve_within_s / problem.period_s, 1.0)
        model = MemberModel(program, members, tree, problem.period_s)
        over, under = (program.variables(len(tree.parents), 0, np.inf) for _ in range(2))
        program.constrain(tree.values_kw, tree.values_kw, (members.gain.T, model.p_kw.T), (-1, over), (1, under))
        goals: list[Objective] = [model.heat_missed(), [(tree.chances, over), (tree.chances, under)]]
        if reserve_kw.any() or members.required_kw.any():
            goals += _reserves_missed(program, model, members, tree, reserve_kw, share)
        solution = program.minimise_in_order([*filter(None, goals), model.cost()], self.time_limit)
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
