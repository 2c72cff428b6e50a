"""The `fleets:` section, unfolded into `units:` before the keys are checked."""

import math
import random
import re
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from adapters.settings import Integer, Section, parse_duration
from cosim.scenario.document import Document, KeyPath
from cosim.scenario.households import Households

MAX_MEMBERS = 10_000
#: With what power of a unit's size a key grows, by the end of its name.
_GROWTH = {"_kw": 1, "_kwh": 1, "_kw_per_s": 1, "_kw_per_k": 1, "factor": 1, "fixed": 1, "cost": 1, "quadratic": -1}


class FleetSettings(Section):
    count: Annotated[Integer, Field(ge=1, le=MAX_MEMBERS)]
    unit: dict[str, Any]
    """The keys of a unit. Any value may be drawn: `{between: [1, 5]}` or `{one_of: [9, 13, 14]}`."""
    households: Literal["random", "in-order"] | None = None
    """Puts each member at another of the grid's loads, on its bus and phase."""
    size: Any = 1
    """Multiplies each member's powers, energies and costs. It may be drawn too."""
    seed: Annotated[Integer, Field(ge=0)] | None = None
    """Default: the scenario's, so that every seed has another fleet."""


class _DrawError(Exception):
    def __init__(self, path: KeyPath, message: str) -> None:
        self.path, self.message = path, message


def member_names(name: str, fleet: FleetSettings) -> list[str]:
    return [f"{name}_{number}" for number in range(1, fleet.count + 1)]


def expand_fleets(document: Document, households: Households) -> None:
    """An entry of `units` with a member's name changes that member."""
    fleets, own_units = document.data.get("fleets"), document.data.get("units") or {}
    if not isinstance(fleets, dict) or not isinstance(own_units, dict):
        return
    members: dict[str, Any] = {}
    for name, keys in fleets.items():
        known = {key: keys[key] for key in FleetSettings.model_fields if key in keys} if isinstance(keys, dict) else {}
        try:
            fleet = FleetSettings.model_validate(known)
        except ValidationError:
            continue  # the check of all keys says what is wrong
        if len(members) + fleet.count > MAX_MEMBERS:
            document.add(("fleets", name, "count"), f"the fleets are past the limit of {MAX_MEMBERS:,} units")
            break
        seed = document.data.get("seed", 0) if fleet.seed is None else fleet.seed
        try:
            homes = _homes(fleet, ("fleets", name), households, f"{seed}/{name}")
            for member, home in zip(member_names(name, fleet), homes, strict=True):
                own = own_units.get(member, {})
                if isinstance(own, dict):
                    members[member] = _merged(
                        _member(fleet, ("fleets", name), f"{seed}/{member}")
                        | (home if not own.keys() & {"bus", "household"} else {}),
                        own,
                    )
                    document.derive(("units", member), ("fleets", name, "unit"), own)
        except _DrawError as error:
            document.add(error.path, error.message)
    whole = {name: keys for name, keys in own_units.items() if not _only_changes(name, keys, fleets, members)}
    document.data["units"] = whole | members


def _only_changes(name: str, keys: Any, fleets: dict[str, Any], members: dict[str, Any]) -> bool:
    """An entry for a member of a fleet that has a mistake, and so no members, is not one more."""
    fleet = name.rpartition("_")[0]
    return fleet in fleets and f"{fleet}_1" not in members and isinstance(keys, dict) and "type" not in keys


def _homes(fleet: FleetSettings, path: KeyPath, households: Households, seed: str) -> list[dict[str, str]]:
    if fleet.households is None:
        return [{}] * fleet.count
    names = list(households.places)
    if fleet.count > len(names):
        raise _DrawError((*path, "count"), f"the grid has only {len(names)} loads to put them at; lower it")
    chosen = random.Random(f"homes/{seed}").sample(names, fleet.count) if fleet.households == "random" else names
    return [{"household": name} for name in chosen[: fleet.count]]


def _member(fleet: FleetSettings, path: KeyPath, seed: str) -> dict[str, Any]:
    size = _drawn(fleet.size, (*path, "size"), seed)
    if not _is_number(size) or size <= 0:
        raise _DrawError((*path, "size"), f"must be a number above 0, or drawn from such, not {size!r:.60}")
    keys = {"factor": 1} | fleet.unit if fleet.unit.get("type") in ("meter", "load", "pv") else fleet.unit
    return {key: _sized(key, _drawn(value, (*path, "unit", key), seed), size) for key, value in keys.items()}


def _drawn(value: Any, path: KeyPath, seed: str) -> Any:
    """Each key has its own draws, so that a change to one leaves the others as they were."""
    if not isinstance(value, dict):
        return value
    if not value.keys() & {"between", "one_of"}:
        return {key: _drawn(inner, (*path, key), seed) for key, inner in value.items()}
    source = random.Random(f"fleet/{seed}/{path[2:]}")
    (kind, choices), *others = value.items()
    if others or not isinstance(choices, list) or not choices or (kind == "between" and len(choices) != 2):
        raise _DrawError(path, "write a draw as {between: [LOW, HIGH]} or {one_of: [A, B, ...]}")
    if kind == "one_of":
        return _drawn(source.choice(choices), path, seed)
    try:
        low, high = (
            end if _is_number(end) else parse_duration(re.sub(r"^(\d+):(\d\d)$", r"\1h\2min", str(end)))
            for end in choices
        )
    except ValueError:
        raise _DrawError(path, f"`between` takes two numbers, durations or times of day, not {choices!r:.60}") from None
    if path[-1] == "bus":
        raise _DrawError(path, "a bus is a name; list the choices as {one_of: [A, B, ...]}")
    return source.uniform(low, high)


def _sized(key: str, value: Any, size: float) -> Any:
    if isinstance(value, dict):
        return {inner_key: _sized(inner_key, inner, size) for inner_key, inner in value.items()}
    growth = next((power for ending, power in _GROWTH.items() if key.endswith(ending)), 0)
    return value * size**growth if growth and _is_number(value) else value


def _merged(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    both = {key for key in base.keys() & own.keys() if isinstance(base[key], dict) and isinstance(own[key], dict)}
    return base | own | {key: _merged(base[key], own[key]) for key in both}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
