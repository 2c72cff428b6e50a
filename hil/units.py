"""One unit as the loop sees it: its signals from what was measured, and its guarded setpoint."""

from collections.abc import Callable, Mapping
from typing import Any

from grid_models.units.store import HeatStore
from hil.guard import Command, guard
from hil.spec import RigUnit, event

Signals = dict[str, Any]


class UnitChannel:
    def __init__(self, name: str, unit: RigUnit, step_s: float, on_event: Callable[[dict[str, Any]], None]) -> None:
        self.name, self.unit = name, unit
        self.command: Command | None = None  #: None until the unit's power has been measured
        self._step_s, self._on_event = step_s, on_event
        self._broken = self._blind = False
        self._follows_client: bool | None = None  # None until one has asked
        self._heat_kw = 0.0
        heat = unit.spec.heat if unit.spec else None
        self._store = HeatStore(heat, heat.initial_kwh) if heat else None

    def observe(self, time_s: float, measured: Mapping[str, float | None], model_state: str | None) -> Signals:
        """`measured` has the roles that the unit reports, with None where the reading is not good."""
        spec, p_kw = self.unit.spec, measured.get("p_kw")
        signals: Signals = {"p_kw": p_kw, "q_kvar": measured.get("q_kvar", 0.0)}
        if spec is not None:
            self._blind = p_kw is None or not spec.is_credible(p_kw) or measured.get("fault", 0.0) is None
            if self.command is None and p_kw is not None and spec.is_credible(p_kw):
                self.command = Command.found(spec, p_kw)
            self._note_fault(measured.get("fault"))
            state = signals["state"] = model_state or self._state(p_kw, measured.get("running"))
            for name, curve in (("cost_per_h", spec.cost), ("fuel_l_per_h", spec.fuel)):
                if curve is not None:
                    on_line = state in ("running", "stopping")
                    signals[name] = None if p_kw is None else curve.per_hour(p_kw) * on_line
            if self._store:
                signals |= self._heat_signals(self._store, time_s, p_kw, measured)
        return {f"{self.name}.{name}": value for name, value in signals.items()}

    def dropped_out(self, time_s: float) -> None:
        """The machine has stopped by itself, so it must rest and start like any other that is off."""
        self.command = Command(0.0, time_s)

    def choose(self, planned_kw: float | None, signals: Signals) -> float | None:
        """A client's request while it is fresh. Once it has expired, the plan; without a plan, the safe power."""
        if self.unit.request is None:
            return planned_kw
        source = ".".join(self.unit.request)
        requested_kw = signals[source]
        if (requested_kw is not None) != bool(self._follows_client):
            self._follows_client = requested_kw is not None
            news = f"follows {source}" if self._follows_client else f"no longer follows {source}, which has expired"
            self._on_event(event("request", f"{self.name} {news}", unit=self.name))
        if requested_kw is not None or planned_kw is not None or self._follows_client is None:
            return planned_kw if requested_kw is None else requested_kw
        return self.unit.safe_kw if self.command and self.command.p_kw else 0.0

    def decide(self, time_s: float, request_kw: float | None) -> None:
        """Without a request the setpoint stays as it is."""
        if self.command is None or self.unit.spec is None:
            return
        last = self.command
        asked_kw = last.p_kw if request_kw is None else request_kw
        self.command = command = guard(self.unit.spec, last, asked_kw, time_s, self._step_s, self._broken, self._blind)
        if command.reason and command.reason != last.reason:
            message = f"{self.name}: {asked_kw:g} kW was asked for, {command.p_kw:g} kW is set ({command.reason})"
            self._on_event(event("guard", message, unit=self.name, reason=command.reason, time_s=time_s))

    def _note_fault(self, fault: float | None) -> None:
        if fault is not None and bool(fault) != self._broken:
            self._broken = bool(fault)
            kind, news = ("breakdown", "has broken down") if fault else ("repaired", "is available again")
            self._on_event(event(kind, f"{self.name} {news}", unit=self.name))

    def _state(self, p_kw: float | None, running: float | None) -> str:
        assert self.unit.spec
        if self._broken:
            return "broken"
        if p_kw is None:
            return "unknown"
        if self.unit.spec.delivers(p_kw) if running is None else running:
            return "running"
        return "starting" if self.command and self.command.p_kw else "off"

    def _heat_signals(
        self, store: HeatStore, time_s: float, p_kw: float | None, measured: Mapping[str, Any]
    ) -> Signals:
        """What the device does not report is estimated from its measured power."""
        assert self.unit.spec
        heat_kw = measured.get("heat_kw", None if p_kw is None else self.unit.spec.heat_kw(p_kw))
        self._heat_kw = self._heat_kw if heat_kw is None else heat_kw
        demand, unmet_before_kwh = self.unit.heat_demand_kw, store.unmet_kwh
        if time_s > 0:
            store.advance(self._step_s, self._heat_kw, demand.mean(time_s - self._step_s, time_s))
        if measured.get("store_kwh") is not None:
            store.content_kwh = measured["store_kwh"]
        return {
            "heat_kw": heat_kw,
            "heat_demand_kw": demand.at(time_s),
            "heat_unmet_kw": (store.unmet_kwh - unmet_before_kwh) * 3600 / self._step_s,
            "store_kwh": measured.get("store_kwh", store.content_kwh),
        }
