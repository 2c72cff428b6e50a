"""Power-flow engines, and the choice of the fastest one that models a grid faithfully."""

from collections.abc import Sequence

import numpy as np

from grid_models.engines.balanced import LightsimEngine
from grid_models.engines.base import Array, Engine, Flow, UnsupportedError
from grid_models.engines.reference import PandapowerEngine
from grid_models.engines.unbalanced import PowerGridModelEngine
from grid_models.errors import GridError
from grid_models.grid import Grid, Injection

__all__ = ["Array", "Engine", "Flow", "make_engine"]

_NAMES = ("auto", LightsimEngine.name, PowerGridModelEngine.name, PandapowerEngine.name)


def make_engine(grid: Grid, injections: Sequence[Injection], name: str = "auto") -> tuple[Engine, str]:
    """The engine, and why the fast one was passed over (empty if it was not)."""
    fast = PowerGridModelEngine if grid.unbalanced else LightsimEngine
    if name not in _NAMES:
        raise GridError(f"there is no engine '{name}'; choose from {', '.join(_NAMES)}")
    if name == PandapowerEngine.name:
        return PandapowerEngine(grid, injections), ""
    if name not in ("auto", fast.name):
        kind = "unbalanced" if grid.unbalanced else "balanced"
        raise GridError(f"{grid.name} is {kind}, which {name} is not used for; choose {fast.name} or pandapower")
    try:
        engine = fast(grid, injections)
        if not grid.bundled:
            _require_agreement(engine)
    except UnsupportedError as obstacle:
        if name != "auto":
            raise GridError(f"{obstacle}; choose the engine pandapower") from obstacle
        return PandapowerEngine(grid, injections), str(obstacle)
    return engine, ""


def _require_agreement(engine: Engine) -> None:
    """Solve one changed case with pandapower too, so that no unforeseen feature of a grid is dropped."""
    typical_mw = np.abs(engine.base_p_mw).mean() if engine.base_p_mw.any() else 0.01
    change = 0.05 * typical_mw * np.cos(np.arange(len(engine.injections)))
    case = (engine.base_p_mw + change)[None], engine.base_q_mvar[None]
    ours, reference = engine.solve(*case), PandapowerEngine(engine.grid, engine.injections).solve(*case)
    same_voltages = np.allclose(ours.vm_pu, reference.vm_pu, rtol=0, atol=1e-6, equal_nan=True)
    same_loadings = np.allclose(ours.loading_percent, reference.loading_percent, atol=1e-2, equal_nan=True)
    if not (same_voltages and same_loadings):
        raise UnsupportedError(f"{engine.name} differs from pandapower on this grid")
