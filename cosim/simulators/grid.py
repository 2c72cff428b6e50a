"""The power flow as a mosaik simulator."""

from collections.abc import Sequence
from typing import Any, ClassVar

from cosim.grid_step import GridStep
from cosim.simulators.base import Inputs, ScenarioSimulator, seen, summed


class GridSimulator(ScenarioSimulator):
    model = "Grid"
    attributes: ClassVar = ["units", "signals", "events"]
    child_model = "Bus"
    child_attributes: ClassVar = [
        "p_kw", "q_kvar", "vm_pu", "va_degree",
        "vm_a_pu", "vm_b_pu", "vm_c_pu", "va_a_degree", "va_b_degree", "va_c_degree",
    ]  # fmt: skip

    def prepare(self, buses: Sequence[str | int] = (), solver: GridStep | None = None, **options: Any) -> None:
        """Each of `buses` becomes a child that takes extra power and gives its voltage."""
        super().prepare(**options)
        self._buses = [str(bus) for bus in buses]
        self._solver = solver or GridStep(self.scenario, self._buses)

    def children(self) -> list[str]:
        return self._buses

    def advance(self, step: int, inputs: Inputs) -> None:
        extra = [(summed(inputs, bus, "p_kw"), summed(inputs, bus, "q_kvar")) for bus in self._buses]
        signals, events = self._solver.solve(step * self.scenario.step_s, seen(inputs, "units"), extra)
        self.outputs = {"signals": signals, "events": events}

    def child_value(self, name: str, attribute: str) -> Any:
        return self.outputs["signals"].get(f"bus.{name}.{attribute}")
