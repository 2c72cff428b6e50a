"""The rig, the grid and the agents as they are served."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cosim.agents.observer import Wiring
from cosim.agents.planner import Patience
from cosim.errors import InputError
from cosim.options import RunOptions, make_rig
from cosim.remote.agreement import link_timeout_s, require_agreement, terms_of
from cosim.report.wording import mode_label
from cosim.scenario.resolved import Scenario
from cosim.simulators import AgentsSimulator, GridSimulator, RigSimulator
from cosim.simulators.base import ScenarioSimulator
from hil.errors import RigError, Stopped, Tripped
from hil.rig import Rig
from hil.trips import Trip

_MOSAIK_CALLS = ("create", "setup_done", "step", "get_data")
_PRIVATE = (".cost_per_h", ".fuel_l_per_h")


class Served:
    """The scenario is always the server's own: a caller chooses no file."""

    part: str
    simulator: ScenarioSimulator
    patience_s = math.inf  #: for a word from the caller

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.begun = self.stopped_in_order = False
        self.problems: list[str] = []
        self.refusal = ""  #: why the caller's run could not begin

    def call(self, name: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        if name == "agree":
            return self._agree(*arguments)
        if name == "init" and not self.begun:
            if terms := keywords.pop("terms", None):
                self._agree(arguments[0].partition("-")[0].lower(), terms)
            resolution = keywords.pop("time_resolution")
            meta = self.simulator.init(
                arguments[0], resolution, scenario=self.scenario, **self._options(terms, **keywords)
            )
            self.begun = True
            return meta
        if name not in _MOSAIK_CALLS or not self.begun:
            raise InputError(f"a served {self.part} does not take the call '{name}' now")
        return getattr(self.simulator, name)(*arguments, **keywords)

    def alive(self, **_: Any) -> None:
        """Called while other calls are under way."""

    def wind_up(self) -> bool:
        """The server is to stop. Whether the caller should still get to hear how it ends."""
        return False

    def interrupt(self) -> None:
        """End any call that is waiting."""

    def finish(self) -> None:
        pass

    def _agree(self, part: str, terms: dict[str, Any]) -> None:
        if part != self.part:
            raise InputError(f"that is the port of the {self.part}")
        require_agreement(self.part, self.scenario, terms)

    def _options(self, terms: dict[str, Any] | None, **given: Any) -> dict[str, Any]:
        raise NotImplementedError


class ServedGrid(Served):
    part = "grid"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.simulator = GridSimulator()

    def _options(self, terms: dict[str, Any] | None, **given: Any) -> dict[str, Any]:
        return {"buses": given.get("buses", ())}


class ServedAgents(Served):
    part = "agents"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.simulator = AgentsSimulator()

    def _options(self, terms: dict[str, Any] | None, **given: Any) -> dict[str, Any]:
        patience, wiring = Patience(*given.get("patience", ())[:2]), Wiring(*given.get("wiring", ()))
        return {"dispatcher": self.scenario.dispatcher(patience, wiring), "steps": given.get("steps", math.inf)}


class ServedRig(Served):
    """Mode and arming are decided here, beside the hardware. A caller that states others is refused."""

    part = "rig"

    def __init__(
        self,
        scenario: Scenario,
        options: RunOptions,
        signals: tuple[threading.Event, threading.Event],
        on_event: Callable[[dict[str, Any]], None],
    ) -> None:
        """`signals` are this terminal's requests to hurry, and for an emergency stop."""
        super().__init__(scenario)
        self.simulator, self._run, self._signals, self._on_event = RigSimulator(), options, signals, on_event
        self._rig: Rig | None = None
        self._closed: dict[str, Any] | None = None
        self._private = self._is_ours = False

    def call(self, name: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        if name == "describe":
            spec = self.scenario.rig
            return {"units": [*spec.units], "owners": [*spec.devices, *spec.servers]}
        if name == "close":
            return self._close()
        if name == "setpoints":
            return self._rig.setpoints_kw() if self._rig else {}
        if name == "events":
            self._show(events := self._rig.take_events() if self._rig else [])
            return events
        if name == "step" and self._rig:
            try:
                following = super().call(name, arguments, keywords)
            except (Stopped, Tripped, RigError) as error:
                if isinstance(error, RigError):
                    self._rig.note_failure(str(error))
                raise RigError("the served rig has tripped or was stopped; see its terminal") from None
            outputs = self.simulator.outputs
            self._show(outputs["events"])
            if self._private:
                outputs["signals"] = {k: None if k.endswith(_PRIVATE) else v for k, v in outputs["signals"].items()}
            return following
        return super().call(name, arguments, keywords)

    def alive(self, **flags: Any) -> None:
        """The caller's requests to stop. The step's thread takes them up."""
        if rig := self._rig:
            for name in ("stop", "hurry", "emergency"):
                if flags.get(name):
                    getattr(rig, name).set()
            if flags.get("trip"):
                rig.tripped_elsewhere = Trip(str(flags["trip"]))

    def wind_up(self) -> bool:
        self.interrupt()
        return self._is_ours and self._closed is None

    def interrupt(self) -> None:
        if self._rig:
            self._rig.stop.set()

    def finish(self) -> None:
        if self.begun and self._closed is None and not self.stopped_in_order:
            self.problems.append("the link to the loop was lost, and the units were sent to their safe state")
        self._close()

    def _options(self, terms: dict[str, Any] | None, **given: Any) -> dict[str, Any]:
        own = self._run
        theirs = given.get("mode", own.mode), given.get("arm", own.arm)
        if theirs[0] != own.mode or (own.mode == "live" and theirs[1] != own.arm):
            raise InputError(
                f"it is {mode_label(own.mode, own.arm)}, and the run is {mode_label(*theirs)}; start both alike"
            )
        rig = self._rig = make_rig(self.scenario, replace(own, speed=given.get("speed")))
        rig.hurry, rig.emergency = self._signals
        if terms:
            self._is_ours, self.patience_s = True, link_timeout_s(self.scenario)
            self._private = terms["units"] != terms_of(self.scenario)["units"]
        if self._private:
            rig.tell(
                "remote", "a served rig has other `units` than the run: its own limits hold, and it withholds costs"
            )
        try:
            rig.open()
        except RigError:
            self._close()
            raise
        self._on_event({"kind": "start", "message": "A run has connected"})
        return {"rig": rig}

    def _close(self) -> dict[str, Any]:
        if self._closed is None and (rig := self._rig):
            rig.announce_closing()
            self._show(events := rig.take_events())
            events = [each for each in events if each["kind"] != "ramping_down"]  # the run has said so itself
            unsafe = rig.close()
            self._show(later := rig.take_events())
            self.problems += [f"tripped: {rig.tripped.reason}"] if rig.tripped else []
            self.problems += [
                f"CHECK {name} NOW: its safe state is not confirmed ({why})" for name, why in unsafe.items()
            ]
            self._closed = {"unsafe": unsafe, "events": events + later}
        return self._closed or {"unsafe": {}, "events": []}

    def _show(self, events: list[dict[str, Any]]) -> None:
        for event in events:
            self._on_event(event)
