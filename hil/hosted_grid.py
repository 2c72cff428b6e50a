"""The grid inside an emulated real-time simulator, which gives the points that measure its buses their values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from grid_models.engines import make_engine
from grid_models.files import load_grid
from grid_models.grid import PHASES
from hil.spec import PointRef, RigSpec


class HostedGrid:
    """It carries its own loads and the units that have a device, and knows nothing of the loop's power flow."""

    def __init__(self, spec: RigSpec) -> None:
        assert spec.hosted
        grid, places = load_grid(spec.hosted.model), spec.hosted.places
        self.units = [name for name in places if name in spec.units]
        injections = [replace(grid.at_bus(*places[name][:2]), gain=places[name][2]) for name in self.units]
        self._engine, _ = make_engine(grid, injections, spec.hosted.engine)
        self._gauges: dict[PointRef, tuple[str, int, int]] = {}
        for ref, signal in spec.measuring_points().items():
            bus, _, name = signal.removeprefix("bus.").rpartition(".")
            kind, *phase, unit = name.split("_")
            self._gauges[ref] = f"{kind}_{unit}", grid.bus_positions[bus], PHASES.index(phase[0]) if phase else 0
        self._last: tuple[list[float] | None, dict[PointRef, float]] = None, {}
        self.measure(dict.fromkeys(self.units, 0.0))

    def measure(self, powers_kw: Mapping[str, float]) -> dict[PointRef, float]:
        """Where the power flow diverges, the last values stay."""
        case = [powers_kw[name] / 1e3 for name in self.units]
        if case != self._last[0]:
            flow, values = self._engine.solve(np.array([case]), np.zeros((1, len(case)))), self._last[1]
            if flow.converged[0]:
                values = {
                    ref: float(getattr(flow, of)[0, bus, phase]) for ref, (of, bus, phase) in self._gauges.items()
                }
            self._last = case, values
        return self._last[1]
