"""One round of the market: the tree of agents, asked until the limits hold or nothing more helps."""

import numpy as np

from cosim.agents.interface import Problem
from cosim.agents.local_pricing.congestion import CongestionAgent
from cosim.agents.local_pricing.devices import NEUTRAL, Devices
from cosim.agents.local_pricing.feeder import Feeder, Outlook
from cosim.agents.local_pricing.power_flow import Breach, PowerFlowCheck
from grid_models.arrays import Array

MET_KW = 1e-3
_PREMIUMS = (0.1, 0.2, 0.4, 0.8)
#: How often limits are tightened: for the whole horizon, and then for the first period alone.
_TIGHTENINGS, _FIRST_TIGHTENINGS = 2, 24


class Market:
    def __init__(self, feeder: Feeder, problem: Problem, outlook: Outlook, bounds_kw: Array, foresight: bool) -> None:
        """`bounds_kw` are the lower and upper limits by point and period."""
        self._feeder, self._problem, self._outlook, self._foresight = feeder, problem, outlook, foresight
        self._columns: list[list[int]] = [[] for _ in feeder.points]
        for column, place in enumerate(feeder.units.values()):
            self._columns[place.point].append(column)
        units, scales = list(outlook.units.values()), [place.scale for place in feeder.units.values()]
        built: dict[int, CongestionAgent] = {}
        for at, fixed_kw in reversed(list(enumerate(feeder.fixed_kw(outlook)))):
            own = self._columns[at]
            devices = Devices([units[each] for each in own], [scales[each] for each in own], problem, foresight)
            built[at] = CongestionAgent(
                devices, fixed_kw, [a for n, a in built.items() if feeder.points[n].parent == at]
            )
            built[at].low_kw, built[at].high_kw = bounds_kw[:, at].copy()
        self.agents = [built[at] for at in range(len(built))]

    def powers_kw(self, setpoints: bool = False) -> Array:
        """By period and unit, at bench size."""
        found = np.zeros((self._problem.horizon, len(self._feeder.units)))
        for columns, devices in zip(self._columns, (agent.devices for agent in self.agents), strict=True):
            found[:, columns] = devices.model.setpoints_kw(devices.p_kw) if setpoints else devices.p_kw
        return found

    def clear(self) -> None:
        """Where a point misses its limit, its premium for that period rises, and the stores below it prepare."""
        self._price(self._problem.horizon)
        best, below = (self._badness(), [agent.premiums for agent in self.agents]), self.agents[1:]
        for premium in _PREMIUMS if self._foresight else ():
            misses = [np.sign(agent.missed_kw) * (np.abs(agent.missed_kw) > MET_KW) for agent in below]
            if not any(each[1:].any() for each in misses):
                break
            for agent, sides in zip(below, misses, strict=True):
                agent.premiums = agent.premiums + premium * sides
            self._price(self._problem.horizon)
            if self._badness() < best[0]:
                best = self._badness(), [agent.premiums for agent in self.agents]
        if self._badness() > best[0]:
            for agent, premiums in zip(self.agents, best[1], strict=True):
                agent.premiums = premiums
            self._price(self._problem.horizon)

    def tighten(self, check: PowerFlowCheck) -> list[Breach]:
        """Lower the local limits until the power flow holds. Returns what is still broken in the first period."""
        horizon, tries, breaches = self._problem.horizon, dict[tuple[int, int], int](), list[Breach]()
        for round_ in range(_TIGHTENINGS + _FIRST_TIGHTENINGS):
            periods = np.arange(horizon if round_ < _TIGHTENINGS else 1)
            breaches = check.breaches(self._problem, self._outlook, self.powers_kw(), periods)
            if not self._give_way(breaches, tries) or round_ + 1 == _TIGHTENINGS + _FIRST_TIGHTENINGS:
                break
            self._price(len(periods))
        if round_ > _TIGHTENINGS:
            self._price(horizon)
        return [each for each in breaches if each.period == 0 and each.real]

    def _give_way(self, breaches: list[Breach], tries: dict[tuple[int, int], int]) -> bool:
        """The deepest point that still can; each time by half as much again."""
        moved = set()
        for period, point, side, _, _ in breaches:
            side = side or (1 if self.agents[point].flow_kw[period] > 0 else -1)
            while point and side * self.agents[point].missed_kw[period] < -MET_KW:
                point = self._feeder.points[point].parent
            agent = self.agents[point]
            if (period, point) not in moved and side * agent.missed_kw[period] >= -MET_KW:
                tries[period, point] = count = tries.get((period, point), -1) + 1
                flow_kw = agent.flow_kw[period]
                limit_kw = flow_kw - side * max(0.04 * abs(flow_kw), 0.5) * 1.5**count
                for bound_kw in (agent.low_kw, agent.high_kw):
                    bound_kw[period] = min(bound_kw[period], limit_kw) if side > 0 else max(bound_kw[period], limit_kw)
                moved.add((period, point))
        return bool(moved)

    def _price(self, periods: int) -> None:
        market = self.agents[0]
        market.begin(np.zeros(self._problem.horizon))
        for period in range(periods):
            market.open(period)
            market.offer(NEUTRAL)
            market.close()

    def _badness(self) -> tuple[float, float]:
        missed_kw = np.abs([agent.missed_kw for agent in self.agents]).sum(axis=0).round(4)
        return float(missed_kw[0]), float(missed_kw.sum())
