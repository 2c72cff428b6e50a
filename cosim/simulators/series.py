"""The scenario's series as a mosaik simulator."""

from typing import Any, ClassVar

from cosim.simulators.base import Inputs, ScenarioSimulator


class SeriesSimulator(ScenarioSimulator):
    model = "AllSeries"
    attributes: ClassVar = ["signals"]
    child_model = "Series"
    child_attributes: ClassVar = ["value"]

    def children(self) -> list[str]:
        return list(self.scenario.series)

    def advance(self, step: int, inputs: Inputs) -> None:
        time_s = step * self.scenario.step_s
        self.outputs["signals"] = {f"series.{name}": series.at(time_s) for name, series in self.scenario.series.items()}

    def child_value(self, name: str, attribute: str) -> Any:
        return self.outputs["signals"][f"series.{name}"]
