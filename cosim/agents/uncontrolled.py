"""Each unit as it would run with nobody coordinating: the baseline for the other schedulers."""

from cosim.agents.flexibility import Flexibility
from cosim.agents.interface import Problem


class Uncontrolled:
    """PV gives all it has, a vehicle charges at once, heaters follow their heat demand, and the rest are idle."""

    def plan(self, problem: Problem) -> dict[str, list[float]]:
        units = Flexibility(list(problem.units.values()), problem)
        setpoints_kw = units.setpoints_kw(units.follow(units.natural_kw)[0])
        return dict(zip(problem.units, setpoints_kw.T.tolist(), strict=True))
