"""Hardware-in-the-loop co-simulation for power labs. What this module exports is the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.agents.interface import Problem, Scheduler, UnitStatus
    from cosim.errors import CosimError, InputError, RunError
    from cosim.recording.run import Run, load_run
    from cosim.runner import run
    from cosim.scenario.loading import load_scenario
    from cosim.scenario.resolved import Scenario

__all__ = [
    "CosimError",
    "InputError",
    "Problem",
    "Run",
    "RunError",
    "Scenario",
    "Scheduler",
    "UnitStatus",
    "load_run",
    "load_scenario",
    "run",
]

#: Imported on first use, so that `cosim --help` loads no solver.
_HOMES = {
    "cosim.agents.interface": ("Problem", "Scheduler", "UnitStatus"),
    "cosim.errors": ("CosimError", "InputError", "RunError"),
    "cosim.recording.run": ("Run", "load_run"),
    "cosim.runner": ("run",),
    "cosim.scenario.loading": ("load_scenario",),
    "cosim.scenario.resolved": ("Scenario",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'cosim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
