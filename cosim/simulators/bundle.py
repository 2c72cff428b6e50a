"""Series, grid, agents and recorder as one mosaik simulator, since mosaik's cost grows faster than their number."""

from collections.abc import Mapping
from typing import Any, ClassVar

from cosim.simulators.agents import AgentsSimulator
from cosim.simulators.base import MAIN, Inputs, ScenarioSimulator
from cosim.simulators.grid import GridSimulator
from cosim.simulators.recorder import RecorderSimulator
from cosim.simulators.series import SeriesSimulator


class BundleSimulator(ScenarioSimulator):
    model = "Bundle"
    attributes: ClassVar = ["units", "setpoints_kw", "unit_events", "requests_kw", "signals"]

    def prepare(self, **options: Mapping[str, Any]) -> None:
        """The options of each, by its name."""
        self._parts = SeriesSimulator(), GridSimulator(), AgentsSimulator(), RecorderSimulator()
        for part, name in zip(self._parts, ("Series", "Grid", "Agents", "Recorder"), strict=True):
            part.init(name, self.scenario.step_s, scenario=self.scenario, **options[name])

    def advance(self, step: int, inputs: Inputs) -> None:
        (series, grid, agents, recorder), given = self._parts, inputs[MAIN]
        for part in (series, grid, agents):
            part.advance(step, inputs)
        results = series.outputs["signals"] | grid.outputs["signals"] | agents.outputs["signals"]
        events = {**given["unit_events"], "grid": grid.outputs["events"], "agents": agents.outputs["events"]}
        signals = {**given["units"], "results": results}
        recorder.advance(step, {MAIN: {"signals": signals, "setpoints_kw": given["setpoints_kw"], "events": events}})
        self.outputs = {"requests_kw": agents.outputs["requests_kw"], "signals": results}
