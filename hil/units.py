"""One unit as the loop sees it: its signals from what was measured, and its guarded setpoint."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from grid_models.units.store import Cells, HeatStore
from hil.guard import Command, Condition, guard, towards_safety
from hil.spec import RigUnit, event

Signals = dict[str, Any]


class Proposal(NamedTuple):
    asked_kw: float
    command: Command
    last_kw: float
    p_min_kw: float  #: a size
    lowest: Callable[[], Command]  #: worked out only if a grid guard asks

    @property
    def p_kw(self) -> float:
        return self.command.p_kw

    @property
    def lowest_kw(self) -> float:
        """The nearest to 0."""
        return min(self.lowest().p_kw, self.p_kw, key=abs)


class UnitChannel:
    def __init__(self, name: str, unit: RigUnit, step_s: float, on_event: Callable[[dict[str, Any]], None]) -> None:
        self.name, self.unit = name, unit
        self.command: Command | None = None  #: None until the unit's power has been measured
        self._step_s, self._on_event = step_s, on_event
        self._condition, self._broken = Condition(), False
        self._p_kw: float | None = None
        self._arrived_s: float | None = None  # at the safe setpoint
        self._follows_client: bool | None = None  # None until one has asked
        self._heat_kw = 0.0
        self._names: list[str] = []  # of its signals, which are the same on every step
        heat = unit.spec.heat if unit.spec else None
        self._store = HeatStore(heat, heat.initial_kwh) if heat else None
        cells = unit.spec.cells if unit.spec else None
        self._cells = Cells(cells, cells.initial_kwh) if cells else None

    def observe(
        self, time_s: float, measured: Mapping[str, float | None], source: str, model_state: str | None
    ) -> Signals:
        """`measured` has the roles that the unit reports, with None where the reading is not good."""
        spec, p_kw = self.unit.spec, measured.get("p_kw")
        signals: Signals = {"p_kw": p_kw, "q_kvar": measured.get("q_kvar", 0.0)}
        if self.unit.points:
            signals["source"] = source
        if spec is not None:
            # A model knows when it runs, but only a device's own point may hold the guard back.
            own = measured if "running" in self.unit.points else {**measured, "running": None}
            self._condition, self._p_kw = Condition.of(spec, own), p_kw
            if self.command is None and p_kw is not None and spec.is_credible(p_kw):
                self.command = Command.found(spec, p_kw)
            self._note_fault(measured.get("fault"))
            if self._condition.broken != self._broken or source == "held":
                blind = self._condition.blind or source == "held"
                self._condition = replace(self._condition, broken=self._broken, blind=blind)
            state = signals["state"] = model_state or self._state(p_kw, measured.get("running"))
            for name, curve in (("cost_per_h", spec.cost), ("fuel_l_per_h", spec.fuel)):
                if curve is not None:
                    on_line = state in ("running", "stopping")
                    signals[name] = (
                        None
                        if p_kw is None
                        else curve.per_hour(abs(p_kw) if spec.size_kw(p_kw) > 0 else p_kw) * on_line
                    )
            if self._store:
                signals |= self._heat_signals(self._store, time_s, p_kw, measured)
            elif self._cells:
                signals |= self._cell_signals(self._cells, time_s, p_kw, measured)
        self._names = self._names or [sys.intern(f"{self.name}.{name}") for name in signals]
        return dict(zip(self._names, signals.values(), strict=True))

    def found_at(self, p_kw: float, time_s: float) -> None:
        """The I/O process has set this on its own. After a dropout the unit rests and starts like any that is off."""
        if self.command and self.command.p_kw != p_kw:
            self.command = Command(p_kw, time_s)

    def _choose(self, planned_kw: float | None, signals: Signals) -> float | None:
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

    def propose(self, time_s: float, planned_kw: float | None, signals: Signals) -> Proposal:
        """What the unit's own limits allow. Without a request the setpoint stays as it is."""
        assert self.command and self.unit.spec
        chosen_kw = self._choose(planned_kw, signals)
        asked_kw = self.command.p_kw if chosen_kw is None else chosen_kw
        last_kw = 0.0 if self._broken else self.command.p_kw
        return Proposal(
            asked_kw, self._guard(asked_kw, time_s), last_kw, self.unit.spec.p_min_kw, partial(self._guard, 0.0, time_s)
        )

    def commit(self, time_s: float, proposal: Proposal, cut: tuple[float, str] | None) -> None:
        """`cut` is another setpoint that the grid demands, with the limit at stake."""
        assert self.command
        command = replace(self._guard(cut[0], time_s), reason="grid") if cut else proposal.command
        if command.reason and command.reason != self.command.reason:
            why = f"grid guard: {cut[1]}" if cut else command.reason
            message = f"{self.name}: {proposal.asked_kw:g} kW was asked for, {command.p_kw:g} kW is set ({why})"
            self._on_event(event("guard", message, unit=self.name, reason=command.reason, time_s=time_s))
        self.command = command

    def go_safe(self, time_s: float, at_once: bool) -> bool:
        """One step towards the safe state. Whether it is reached, or has been waited for long enough."""
        assert self.command and self.unit.spec
        spec, unit = self.unit.spec, self.unit
        step_s = None if at_once or self._broken or not unit.ramp_to_safe else self._step_s
        self.command, arrives = towards_safety(spec, self.command, unit.safe_kw, self._p_kw, time_s, step_s)
        if not arrives or self._arrived_s is None:
            self._arrived_s = time_s if arrives else None
            return False
        seen = self._p_kw is not None and spec.has_come_down(self._p_kw, self.command.p_kw)
        return seen or self._p_kw is None or time_s - self._arrived_s >= unit.safe_within_s

    def _guard(self, request_kw: float, time_s: float) -> Command:
        assert self.command and self.unit.spec
        return guard(self.unit.spec, self.command, request_kw, time_s, self._step_s, self._condition)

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
        if not (self.command and self.command.p_kw):
            return "off"
        return "running" if self.unit.spec.curtailed or self._cells else "starting"

    def _cell_signals(self, cells: Cells, time_s: float, p_kw: float | None, measured: Mapping[str, Any]) -> Signals:
        """Where the device does not report its content, that is counted from its measured power."""
        if time_s > 0:
            cells.advance(
                time_s - self._step_s, time_s, (self.command.p_kw if self.command else 0.0) if p_kw is None else p_kw
            )
        if measured.get("store_kwh") is not None:
            cells.unmet_kwh -= self._credit_kwh(cells, time_s, measured["store_kwh"])
            cells.content_kwh = measured["store_kwh"]
        signals = {"store_kwh": measured.get("store_kwh", cells.content_kwh)}
        return signals if cells.spec.arrival_s is None else signals | {"unmet_kwh": cells.unmet_kwh}

    def _credit_kwh(self, cells: Cells, time_s: float, content_kwh: float) -> float:
        """What a vehicle that has just left has charged beyond our count."""
        left = cells.spec.is_present(time_s - self._step_s) and not cells.spec.is_present(time_s)
        return min(max(content_kwh - cells.content_kwh, 0.0), cells.spec.capacity_kwh - cells.content_kwh) * left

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
