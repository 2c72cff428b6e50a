"""How a scenario is run, and whether it may be run that way."""

import typing
from dataclasses import dataclass
from typing import Literal

from cosim.errors import InputError, Mistake, suggest
from cosim.scenario.resolved import Scenario
from cosim.scenario.settings import parse_speed
from cosim.scenario.units import MachineSettings
from hil.rig import Rig
from hil.spec import Mode

MODES: tuple[Mode, ...] = typing.get_args(Mode)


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
    message = "without the real device this meter needs a `series` to follow; add one"
    lacking = [name for name, unit in scenario.rig.units.items() if unit.spec is None and unit.stand_in_kw is None]
    if lacking:
        raise InputError(*(Mistake(message, str(scenario.path), key=f"units.{name}") for name in lacking))


def make_rig(scenario: Scenario, options: RunOptions) -> Rig:
    mode = options.mode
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
            for name, unit in scenario.settings.units.items()
            if isinstance(unit, MachineSettings) and unit.safe is None and "p_set_kw" in scenario.rig.units[name].points
        ]
        if lacking:
            raise InputError(*lacking)
    return Rig(scenario.rig, mode, options.arm, speed)
