"""What the simulators share.

Each has one main entity whose attributes carry all signals of a step in one mapping, because
mosaik's cost grows with the number of connections. Its children give single numbers, for
coupling with other simulators.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import mosaik_api_v3

from cosim.errors import InputError
from cosim.scenario.loading import load_scenario
from cosim.scenario.resolved import Scenario

Inputs = Mapping[str, Mapping[str, Mapping[str, Any]]]

#: A name in a scenario has no dot, so no child is called this.
MAIN = ".all"


class ScenarioSimulator(mosaik_api_v3.Simulator):
    model: ClassVar[str]
    attributes: ClassVar[list[str]]
    child_model: ClassVar[str] = ""
    child_attributes: ClassVar[list[str]] = []

    def __init__(self) -> None:
        models: Any = {self.model: {"public": True, "params": [], "attrs": self.attributes}}
        if self.child_model:
            models[self.child_model] = {"public": False, "params": [], "attrs": self.child_attributes}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})
        self.outputs: dict[str, Any] = {}

    def init(  # type: ignore[override]
        self, sid: str, time_resolution: float = 1.0, *, scenario: Scenario | str | Path, **options: Any
    ) -> Any:
        self.scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self._ticks = round(self.scenario.step_s / time_resolution)
        if not math.isclose(self._ticks * time_resolution, self.scenario.step_s):
            raise InputError(f"mosaik's time_resolution must divide the scenario's step of {self.scenario.step_s:g} s")
        self.prepare(**options)
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> Any:
        children = [{"eid": name, "type": self.child_model} for name in self.children()]
        return [{"eid": MAIN, "type": model, "children": children}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self.advance(time // self._ticks, inputs)
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        return {
            eid: {name: self.outputs[name] if eid == MAIN else self.child_value(eid, name) for name in names}
            for eid, names in outputs.items()
        }

    def prepare(self, **options: Any) -> None:
        """Takes the parameters of `world.start` other than the scenario."""
        if options:
            raise InputError(f"{type(self).__name__} has no parameter {', '.join(options)}")

    def children(self) -> list[str]:
        return []

    def advance(self, step: int, inputs: Inputs) -> None:
        raise NotImplementedError

    def child_value(self, name: str, attribute: str) -> Any:
        raise NotImplementedError


def merged(inputs: Inputs, attribute: str) -> dict[str, Any]:
    """The mappings that all sources sent to one attribute of the main entity."""
    together: dict[str, Any] = {}
    for mapping in inputs.get(MAIN, {}).get(attribute, {}).values():
        together |= mapping or {}
    return together


def seen(inputs: Inputs, attribute: str) -> Mapping[str, Any]:
    """The same to look at, and so without a copy where there is one source."""
    sources = inputs.get(MAIN, {}).get(attribute, {})
    return next(iter(sources.values())) or {} if len(sources) == 1 else merged(inputs, attribute)


def summed(inputs: Inputs, name: str, attribute: str) -> float | None:
    """The sum of what all sources sent to a child: 0 without sources, and None if one of them has no value."""
    values = list(inputs.get(name, {}).get(attribute, {}).values())
    return None if None in values else float(sum(values))
