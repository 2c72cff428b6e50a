"""Hardware-in-the-loop co-simulation for power labs. What this module exports is the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.agents.interface import Problem, Scheduler, UnitStatus
    from cosim.errors import CosimError, InputError, RunError
    from cosim.planning import Plan, plan
    from cosim.recording.run import Run, load_run
    from cosim.replaying import Replay, replay
    from cosim.runner import run
    from cosim.scenario.loading import load_scenario
    from cosim.scenario.resolved import Scenario
    from cosim.validation import validate
    from cosim.validation.verdict import Repair, Validation, Violation

__all__ = [
    "CosimError",
    "InputError",
    "Plan",
    "Problem",
    "Repair",
    "Replay",
    "Run",
    "RunError",
    "Scenario",
    "Scheduler",
    "UnitStatus",
    "Validation",
    "Violation",
    "load_run",
    "load_scenario",
    "plan",
    "replay",
    "run",
    "validate",
]

#: Imported on first use, so that `cosim --help` loads no solver.
_HOMES = {
    "cosim.agents.interface": ("Problem", "Scheduler", "UnitStatus"),
    "cosim.errors": ("CosimError", "InputError", "RunError"),
    "cosim.recording.run": ("Run", "load_run"),
    "cosim.replaying": ("Replay", "replay"),
    "cosim.runner": ("run",),
    "cosim.scenario.loading": ("load_scenario",),
    "cosim.scenario.resolved": ("Scenario",),
    "cosim.planning": ("Plan", "plan"),
    "cosim.validation": ("validate",),
    "cosim.validation.verdict": ("Repair", "Validation", "Violation"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'cosim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
