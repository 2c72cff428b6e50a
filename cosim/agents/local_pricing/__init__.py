"""Van Leeuwen et al., "Collaboratively Optimizing Power Scheduling and Mitigating Congestion using Local Pricing in a
Receding Horizon Market"."""

from dataclasses import dataclass

import numpy as np

from cosim.agents.flexibility import Flexibility
from cosim.agents.interface import Problem
from cosim.agents.local_pricing.feeder import Feeder, Outlook
from cosim.agents.local_pricing.market import MET_KW, Market
from cosim.agents.local_pricing.power_flow import PowerFlowCheck
from cosim.agents.local_pricing.reference import optimum_kw
from cosim.agents.outcome import Details, Outcome, Unmet
from grid_models.arrays import Array
from grid_models.profile import Profile


@dataclass
class LocalPricing:
    feeder: Feeder
    check: PowerFlowCheck | None = None
    target: Profile | str | None = None  #: what the feeder is to take from the grid above it; or `usual`
    foresight: bool = True
    reference: str | None = None
    time_limit: float | None = None

    def plan(self, problem: Problem) -> Outcome:
        feeder, perfect = self.feeder, self.reference == "perfect"
        outlook = feeder.outlook(problem, blended=not perfect)
        fixed_kw, bounds_kw = feeder.fixed_kw(outlook), self._bounds_kw(problem, outlook)
        figures, unmet = dict[str, float](), list[Unmet]()
        if self.reference:
            model, limit_s = Flexibility(list(outlook.units.values()), problem), problem.time_limit_s(self.time_limit)
            p_kw = optimum_kw(feeder, model, fixed_kw, bounds_kw, problem.horizon if perfect else 1, limit_s)
            setpoints_kw = model.setpoints_kw(p_kw)
        else:
            market = Market(feeder, problem, outlook, bounds_kw, self.foresight)
            market.clear()
            for breach in market.tighten(self.check)[:1] if self.check else ():
                name = feeder.points[breach.point].name
                unmet.append(Unmet(0, name, 0.0, f"below {name}, {breach.text}"))
            p_kw, setpoints_kw = market.powers_kw(), market.powers_kw(setpoints=True)
            figures = {
                f"{point.name}_price": float(a.prices[0]) for point, a in zip(feeder.points, market.agents, strict=True)
            }

        flows_kw = fixed_kw.copy()
        for place, column_kw in zip(feeder.units.values(), p_kw.T, strict=True):
            flows_kw[place.point] += place.scale * column_kw
        flows_kw = feeder.with_those_below(flows_kw)
        missed_kw = np.clip(flows_kw, *bounds_kw) - flows_kw
        for at, period in zip(*np.nonzero(np.abs(missed_kw) > MET_KW), strict=True):
            point, by = feeder.points[at], f"by {abs(missed_kw[at, period]):.3g} kW"
            text = (
                f"{point.name} exceeds its limit of {point.limit_kw:g} kW {by}"
                if at
                else f"the market misses its target {by}"
            )
            unmet.append(Unmet(int(period), point.name, float(missed_kw[at, period]), text))
        figures |= {
            f"{point.name}_flow_kw": float(-each[0]) for point, each in zip(feeder.points, flows_kw, strict=True)
        }
        figures["losses_kw"] = self._losses_kw(outlook, p_kw[0])
        details = Details(figures=figures, shortfall_kw=(0.0,) * problem.horizon, unmet=tuple(unmet), whole=perfect)
        return Outcome(dict(zip(problem.units, setpoints_kw.T.tolist(), strict=True)), details)

    def _bounds_kw(self, problem: Problem, outlook: Outlook) -> Array:
        limits_kw = np.outer([point.limit_kw for point in self.feeder.points], np.ones(problem.horizon))
        bounds_kw = np.array([-limits_kw, limits_kw])
        if isinstance(self.target, Profile):
            starts_s = problem.time_s + problem.period_s * np.arange(problem.horizon)
            bounds_kw[:, 0] = [-self.target.mean(at_s, at_s + problem.period_s) for at_s in starts_s.tolist()]
        elif self.target:
            bounds_kw[:, 0] = outlook.usual_kw
        return bounds_kw

    def _losses_kw(self, outlook: Outlook, p_kw: Array) -> float:
        """Equations 10 and 13: curtailed PV, and what charging and discharging lose."""
        total_kw = 0.0
        for unit, place, p in zip(outlook.units.values(), self.feeder.units.values(), p_kw.tolist(), strict=True):
            if unit.spec.curtailed:
                total_kw += place.scale * (min(max(unit.offered_kw[0], 0.0), unit.spec.p_max_kw) - p)
            elif unit.spec.cells:
                total_kw += place.scale * (-p - unit.spec.cells.charging_kw(p))
        return total_kw
