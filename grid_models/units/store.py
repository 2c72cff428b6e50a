"""A buffer store and a battery, as energy balances."""

from dataclasses import dataclass

from grid_models.units.spec import CellSpec, HeatSpec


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


@dataclass
class Cells:
    spec: CellSpec
    content_kwh: float
    unmet_kwh: float = 0.0  #: what vehicles lacked when they left, summed up

    def allows(self, p_kw: float, time_s: float) -> bool:
        spec = self.spec
        room_kwh = self.content_kwh - spec.low_kwh if p_kw > 0 else spec.capacity_kwh - self.content_kwh
        return room_kwh > 1e-9 and spec.is_present(time_s)

    def advance(self, from_s: float, to_s: float, p_kw: float) -> bool:
        """Whether it has kept up that power until the end."""
        spec, (arrival_s, departure_s) = self.spec, self.spec.visit(from_s)
        hours = max(min(to_s, departure_s) - from_s, 0.0) / 3600
        kept_kwh = self.content_kwh * (1 - spec.loss_per_h * hours)
        lowest_kwh = min(spec.low_kwh, kept_kwh)
        wanted_kwh, allowed = kept_kwh + spec.charging_kw(p_kw) * hours, self.allows(p_kw, from_s)
        self.content_kwh = min(max(wanted_kwh, lowest_kwh), spec.capacity_kwh)
        lasted = allowed and abs(self.content_kwh - wanted_kwh) < 1e-5
        if spec.is_present(from_s) and to_s + 1e-6 >= departure_s:
            self.unmet_kwh += spec.capacity_kwh - self.content_kwh
        if spec.visit(to_s)[0] > arrival_s:
            self.content_kwh = 0.0
        return lasted
