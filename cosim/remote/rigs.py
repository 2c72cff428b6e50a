"""A rig whose units, or some of them, are with served rigs. Each of those keeps its own guard, watchdog and clock."""

from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import Any

from cosim.errors import InputError, RunError
from cosim.options import RunOptions, rig_arguments
from cosim.remote.agreement import link_timeout_s, terms_of
from cosim.remote.link import Link, RefusalError
from cosim.scenario.resolved import Scenario
from cosim.simulators.base import MAIN
from hil.clock import Clock
from hil.errors import RigError, Stopped, Tripped
from hil.rig import Rig
from hil.trips import take_stop_request
from hil.units import Signals

_OUTPUTS = {MAIN: ["signals", "setpoints_kw", "events"]}


@dataclass
class _Far:
    link: Link
    units: list[str]
    owners: list[str]  #: its devices and servers
    setpoints_kw: dict[str, float | None] = field(default_factory=dict)
    pending: tuple[Future[Any], ...] = ()


class SplitRig(Rig):
    def __init__(self, scenario: Scenario, options: RunOptions) -> None:
        """It connects, but no served rig touches a device before `open`."""
        self._scenario, self._options, self._far, self._is_built = scenario, options, list[_Far](), False
        with ExitStack() as links:
            try:
                for address in scenario.settings.remote.rig:
                    link = links.enter_context(closing(Link("rig", address, link_timeout_s(scenario), self._flags)))
                    self._far.append(_Far(link, **link.take(link.send("describe"))))
            except RigError as error:
                raise RunError(str(error)) from error
            super().__init__(*rig_arguments(scenario, options, self._taken_over()))
            self._links = links.pop_all()
        if not (self.mode != "model" and (self.spec.devices or self.spec.servers)):
            self.clock = Clock(None, self.stop, self._watch)
        self._is_built = True

    def open(self) -> None:
        keys = {"mode": self.mode, "arm": self._options.arm, "speed": self.speed or "max"}
        for far in self._far:
            link = far.link
            link.take(
                link.send("init", "Rig", time_resolution=self.spec.step_s, terms=terms_of(self._scenario), **keys)
            )
        super().open()

    def sense(self, step: int) -> Signals:
        if not step:
            self._send(0, {})
        signals = super().sense(step)
        for far in self._far:
            try:
                _, outputs = (far.link.take(each, self._watch_while_waiting) for each in far.pending)
            except RefusalError:
                self._end_with(far)
            far.setpoints_kw = outputs[MAIN]["setpoints_kw"]
            signals |= outputs[MAIN]["signals"]
            self._take(outputs[MAIN]["events"])
        return signals

    def act(self, step: int, requests_kw: Mapping[str, float | None], results: Mapping[str, Any]) -> None:
        self._send(step + 1, {"requests_kw": requests_kw, "results": results})
        super().act(step, requests_kw, results)

    def setpoints_kw(self) -> dict[str, float | None]:
        found = super().setpoints_kw()
        for far in self._far:
            found |= far.setpoints_kw
        return found

    def settle(self) -> None:
        """The last step's setpoints are with the rigs that were still waiting."""
        self.stop.set()
        for far in self._far:
            with suppress(RigError):
                far.setpoints_kw |= far.link.take(far.link.send("setpoints"))

    def close(self) -> dict[str, str]:
        self.stop.set()
        closings = [(far, far.link.send("close")) for far in self._far]
        unsafe = super().close()
        for far, future in closings:
            try:
                ended = far.link.take(future, self._watch_while_waiting)
                self._take(ended["events"])
                unsafe |= ended["unsafe"]
            except RigError as error:
                at_stake = far.setpoints_kw if self.armed else ()
                unsafe |= dict.fromkeys(at_stake, f"{error}; that rig goes there by itself while its PC runs")
        return unsafe

    def hang_up(self) -> None:
        self._links.close()

    def _may_end(self) -> bool:
        """A tripped run goes on until a served rig has settled."""
        return False

    def _taken_over(self) -> set[str]:
        spec, taken = self._scenario.rig, set[str]()
        for far in self._far:
            for name in (each for each in far.units if each in taken or each not in spec.units):
                whose = "another served rig has too" if name in taken else f"{self._scenario.path} lacks"
                raise InputError(f"the rig at {far.link.address} has the unit {name}, which {whose}; correct one file")
            taken |= {*far.units, *far.owners}
        for name in spec.units.keys() - taken - spec.without(taken).units.keys():
            raise InputError(f"{name} is bound to a device of a served rig; add the unit to that rig's file")
        return taken

    def _flags(self) -> dict[str, Any]:
        if not self._is_built:
            return {}
        emergency = self.emergency.is_set() or bool(self.tripped and self.tripped.emergency)
        trip = self.tripped and self.tripped.reason
        return {"stop": self.stop.is_set(), "hurry": self.hurry.is_set(), "emergency": emergency, "trip": trip}

    def _send(self, step: int, inputs: Mapping[str, Any]) -> None:
        given = {MAIN: {name: {"loop": value} for name, value in inputs.items()}}
        for far in self._far:
            far.pending = far.link.send("step", step, given, step + 1), far.link.send("get_data", _OUTPUTS)

    def _watch_while_waiting(self) -> None:
        if take_stop_request(self.emergency_file):
            self.emergency.set()

    def _end_with(self, far: _Far) -> None:
        self._take(far.link.take(far.link.send("events")))
        raise Tripped if self.tripped else Stopped

    def _take(self, events: list[dict[str, Any]]) -> None:
        for happened in events:
            if happened["kind"] in ("dropout", "safe_state"):
                self._events.append(happened)
            else:
                self._note(happened)
