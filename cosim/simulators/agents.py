"""The scheduler as a mosaik simulator."""

import math
from typing import Any, ClassVar

from cosim.agents.dispatcher import Dispatcher
from cosim.agents.observer import Wiring
from cosim.agents.planner import Patience
from cosim.simulators.base import MAIN, Inputs, ScenarioSimulator, seen


class AgentsSimulator(ScenarioSimulator):
    model = "Agents"
    attributes: ClassVar = ["units", "setpoints_kw", "unit_events", "requests_kw", "signals", "events"]

    def prepare(
        self,
        patience: Patience | None = None,
        steps: float = math.inf,
        armed: bool = True,
        dispatcher: Dispatcher | None = None,
        **options: Any,
    ) -> None:
        """By default a step waits for its plan. Nothing is planned after `steps`, and no device judged unarmed."""
        super().prepare(**options)
        self._dispatcher = dispatcher or self.scenario.dispatcher(patience or Patience(), Wiring(armed))
        self._steps = steps

    def advance(self, step: int, inputs: Inputs) -> None:
        given = step * self.scenario.step_s, seen(inputs, "units"), seen(inputs, "setpoints_kw")
        if step >= self._steps:
            self._dispatcher.finish(*given)
            self.outputs["events"] = []
            return
        news = [event for events in inputs.get(MAIN, {}).get("unit_events", {}).values() for event in events or ()]
        decision = self._dispatcher.step(*given, news)
        self.outputs = {
            "requests_kw": decision.requests_kw,
            "signals": decision.signals,
            "events": decision.events,
        }
