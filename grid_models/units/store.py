"""A CHP's buffer store as an energy balance."""

from dataclasses import dataclass

from grid_models.units.spec import HeatSpec


@dataclass
class HeatStore:
    spec: HeatSpec
    content_kwh: float
    unmet_kwh: float = 0.0  #: demand that found the store empty, summed up
    surplus_kwh: float = 0.0  #: heat that found it full, summed up

    @property
    def share(self) -> float:
        return self.content_kwh / self.spec.capacity_kwh

    def advance(self, duration_s: float, heat_kw: float, demand_kw: float) -> None:
        loss_kw = self.content_kwh * self.spec.loss_per_h
        content_kwh = self.content_kwh + (heat_kw - demand_kw - loss_kw) * duration_s / 3600
        self.unmet_kwh += max(-content_kwh, 0.0)
        self.surplus_kwh += max(content_kwh - self.spec.capacity_kwh, 0.0)
        self.content_kwh = min(max(content_kwh, 0.0), self.spec.capacity_kwh)
