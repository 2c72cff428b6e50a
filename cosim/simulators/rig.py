"""The rig as a mosaik simulator.

Its inputs come over time-shifted connections, yet cost no step of delay: mosaik steps the rig as
soon as the others are done, and it sends the setpoints before it waits for the next deadline.
"""

from typing import Any, ClassVar

from cosim.errors import RunError
from cosim.options import RunOptions, make_rig
from cosim.simulators.base import MAIN, Inputs, ScenarioSimulator, merged, seen, summed
from hil.errors import RigError
from hil.rig import Rig


class RigSimulator(ScenarioSimulator):
    model = "Rig"
    attributes: ClassVar = ["requests_kw", "results", "signals", "setpoints_kw", "events"]
    child_model = "Unit"
    child_attributes: ClassVar = ["p_request_kw", "p_kw", "q_kvar", "p_set_kw", "state"]

    def prepare(self, rig: Rig | None = None, **options: Any) -> None:
        """Takes `mode`, `arm` and `speed`; or a `rig` that its owner opens and closes."""
        self._owned = rig is None
        self._rig = rig or make_rig(self.scenario, RunOptions(**options))
        if self._owned:
            try:
                self._rig.open()
            except RigError as error:
                self._rig.close()
                raise RunError(str(error)) from error

    def children(self) -> list[str]:
        return list(self.scenario.rig.units)

    def advance(self, step: int, inputs: Inputs) -> None:
        if step:
            requests_kw = merged(inputs, "requests_kw")
            requests_kw |= {name: summed(inputs, name, "p_request_kw") for name in inputs if name != MAIN}
            self._rig.act(step - 1, requests_kw, seen(inputs, "results"))
        signals = self._rig.sense(step)
        self.outputs = {
            "signals": signals,
            "setpoints_kw": self._rig.setpoints_kw(),
            "events": self._rig.take_events(),
        }

    def child_value(self, name: str, attribute: str) -> Any:
        if attribute == "p_set_kw":
            return self.outputs["setpoints_kw"].get(name)
        return self.outputs["signals"].get(f"{name}.{attribute}")

    def finalize(self) -> None:
        if self._owned and (unsafe := self._rig.close()):
            raise RunError(
                "; ".join(f"{name} is NOT known to be in its safe state: {why}" for name, why in unsafe.items())
            )
