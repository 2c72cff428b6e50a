"""The scheduler as a mosaik simulator."""

import math
from typing import Any, ClassVar

from cosim.agents.dispatcher import Dispatcher
from cosim.agents.planner import Patience, Planner
from cosim.simulators.base import Inputs, ScenarioSimulator, merged


class AgentsSimulator(ScenarioSimulator):
    model = "Agents"
    attributes: ClassVar = ["units", "setpoints_kw", "requests_kw", "signals", "events"]

    def prepare(self, patience: Patience | None = None, steps: float = math.inf, **options: Any) -> None:
        """By default a step waits for its plan. Nothing is planned after `steps`."""
        super().prepare(**options)
        scheduler = self.scenario.scheduler()
        planner = Planner(scheduler, patience or Patience()) if scheduler else None
        self._dispatcher = Dispatcher(self.scenario.task, planner, self.scenario.step_s)
        self._steps = steps

    def advance(self, step: int, inputs: Inputs) -> None:
        if step >= self._steps:
            self.outputs["events"] = []
            return
        time_s = step * self.scenario.step_s
        decision = self._dispatcher.step(time_s, merged(inputs, "units"), merged(inputs, "setpoints_kw"))
        self.outputs = {
            "requests_kw": decision.requests_kw,
            "signals": decision.signals,
            "events": decision.events,
        }
