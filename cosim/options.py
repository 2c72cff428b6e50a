"""How a scenario is run, and whether it may be run that way."""

import typing
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from cosim.errors import InputError, Mistake, suggest
from cosim.grid_guard import GridGuard
from cosim.scenario.resolved import Scenario
from cosim.scenario.settings import parse_speed
from hil.faults import LINK_KINDS
from hil.rig import Rig
from hil.spec import Mode, RigSpec

MODES: tuple[Mode, ...] = typing.get_args(Mode)
_WATCHDOG_STEPS = 3
#: An emulator can come to no harm, so a busy PC need not end a rehearsal.
_SHORTEST_WATCHDOG_S = {"live": 0.7, "emulated": 5.0, "model": 5.0}


@dataclass(frozen=True)
class RunOptions:
    mode: Mode = "model"
    arm: bool = False
    speed: float | str | None = None


def resolve_speed(speed: float | str | None, default: float | Literal["max"]) -> float | None:
    """None stands for as fast as possible."""
    try:
        chosen = default if speed is None else parse_speed(speed)
    except ValueError as error:
        raise InputError(f"--speed: {error}") from error
    return None if chosen == "max" else float(chosen)


def require_stand_ins(scenario: Scenario) -> None:
    """Without its real device a meter has nothing to measure, and that must not pass for 0."""
    message = "without the real device this unit needs a `series` to follow; add one"
    lacking = [
        name
        for name, unit in scenario.rig.units.items()
        if (unit.spec is None or unit.spec.curtailed) and unit.stand_in_kw is None
    ]
    if lacking:
        raise InputError(*(Mistake(message, str(scenario.path), key=f"units.{name}") for name in lacking))


def make_rig(scenario: Scenario, options: RunOptions) -> Rig:
    return Rig(*rig_arguments(scenario, options))


def rig_arguments(
    scenario: Scenario, options: RunOptions, elsewhere: Iterable[str] = ()
) -> tuple[RigSpec, Mode, bool, float | None, GridGuard | None]:
    """`elsewhere` are the units, devices and servers that served rigs have."""
    mode, scenario = options.mode, replace(scenario, rig=scenario.rig.without(elsewhere)) if elsewhere else scenario
    if mode not in MODES:
        raise InputError(f"there is no mode '{mode}'; {suggest(mode, MODES)}")
    if options.arm and mode == "model":
        raise InputError("--arm lets a run write to real devices, and `model` mode has none; add --mode live")
    defaults: dict[Mode, float | Literal["max"]] = {
        "model": "max",
        "emulated": scenario.settings.speed or 1.0,
        "live": 1.0,
    }
    speed = resolve_speed(options.speed, defaults[mode])
    if mode != "live":
        require_stand_ins(scenario)
    elif speed is None:
        raise InputError("real devices keep their own time; in `live` mode give --speed a number or leave it out")
    elif options.arm:
        message = "arming needs the state to leave this unit in; add `safe: {p_kw: 0}`"
        lacking = [
            Mistake(message, str(scenario.path), key=f"units.{name}")
            for name, unit in scenario.rig.units.items()
            if "p_set_kw" in unit.points and getattr(scenario.settings.units[name], "safe", None) is None
        ]
        if lacking:
            raise InputError(*lacking)
    if mode == "emulated" and speed is None and any(fault.kind in LINK_KINDS for fault in scenario.rig.faults):
        raise InputError(
            "a link's faults are met with timeouts in wall time; give --speed a number, or use --mode model"
        )
    spec = scenario.rig
    if speed is not None and spec.safety.watchdog_s is None:
        watchdog_s = max(_WATCHDOG_STEPS * spec.step_s / speed, _SHORTEST_WATCHDOG_S[mode])
        spec = replace(spec, safety=replace(spec.safety, watchdog_s=watchdog_s))
    return spec, mode, options.arm, speed, screen_for(scenario, options.arm)


def screen_for(scenario: Scenario, by_default: bool) -> GridGuard | None:
    guarded = scenario.settings.safety.grid_guard
    return GridGuard(scenario) if (by_default if guarded is None else guarded) else None
