"""The hierarchy of virtual power plants, from `scheduler.groups` or `scheduler.split`."""

import math
from collections.abc import Mapping, Sequence

from cosim.agents.task import Group
from cosim.errors import suggest
from cosim.scenario.document import Document, KeyPath
from cosim.scenario.fleets import member_names
from cosim.scenario.settings import ScenarioSettings
from hil.spec import RigUnit

MAX_DEPTH = 100


def units_named(
    document: Document, settings: ScenarioSettings, path: KeyPath, name: str, others: Sequence[str] = ()
) -> list[str]:
    """A unit, or the members of a fleet. `others` are further names that the user may have meant."""
    if name in settings.units:
        return [name]
    if name in settings.fleets:
        return [each for each in member_names(name, settings.fleets[name]) if each in settings.units]
    if not (document.is_faulty("units", name) or document.is_faulty("fleets")):
        what = "unit, fleet or group" if others else "unit or fleet"
        advice = suggest(name, [*others, *settings.fleets, *settings.units])
        document.add(path, f"there is no {what} '{name}'; {advice}", again=True)
    return []


def resolve_groups(document: Document, settings: ScenarioSettings, units: Mapping[str, RigUnit]) -> Group:
    """What is in no group belongs to the top one."""
    assert settings.scheduler
    named, split = settings.scheduler.groups, settings.scheduler.split
    if named and split:
        document.add(("scheduler", "split"), "`groups` already says how the units are grouped; remove one of the two")
    elif split:
        top = group_of("", list(units), units)
        if math.prod(split) <= len(top.units):
            return _split(top, split)
        message = f"this makes {math.prod(split):,} groups of {len(top.units):,} units; give smaller numbers"
        document.add(("scheduler", "split"), message)
    return _as_named(document, settings, named, units)


def group_of(name: str, members: Sequence[str], units: Mapping[str, RigUnit], groups: Sequence[Group] = ()) -> Group:
    dispatched = tuple(each for each in members if units[each].dispatchable)
    return Group(name, dispatched, tuple(each for each in members if not units[each].dispatchable), tuple(groups))


def _split(group: Group, counts: Sequence[int]) -> Group:
    """Units are dealt in turn, so that the groups are alike. Meters go in blocks, so that neighbours stay together."""
    if not counts:
        return group
    count, meters = counts[0], group.meters
    blocks = [meters[len(meters) * at // count : len(meters) * (at + 1) // count] for at in range(count)]
    parts = [Group(f"{group.name}.{at + 1}", group.units[at::count], blocks[at]) for at in range(count)]
    return Group(group.name, (), (), tuple(_split(part, counts[1:]) for part in parts))


def _as_named(
    document: Document, settings: ScenarioSettings, named: Mapping[str, Sequence[str]], units: Mapping[str, RigUnit]
) -> Group:
    home: dict[str, str] = {}
    for name, members in named.items():
        path: KeyPath = ("scheduler", "groups", name)
        if not name or name in units or name in settings.fleets:
            document.add(path, "a group needs a name that no unit or fleet has; choose another")
            continue
        for member in members:
            for each in [member] if member in named else units_named(document, settings, path, member, list(named)):
                if home.setdefault(each, name) != name:
                    document.add(path, f"{each} is in {home[each]} too; a member belongs to one group")
    groups = [name for name in named if name and name not in units]
    for name in groups:
        above, depth = name, 0
        while above in home and depth <= MAX_DEPTH:
            above, depth = home[above], depth + 1
        if depth > MAX_DEPTH:
            message = f"it lies within itself, or deeper than the limit of {MAX_DEPTH} levels; take it out of a group"
            document.add(("scheduler", "groups", name), message)
            return group_of("", list(units), units)

    def build(name: str) -> Group:
        members = [each for each in units if home.get(each, "") == name]
        group = group_of(name, members, units, [build(each) for each in groups if home.get(each, "") == name])
        if name and not (group.units or group.groups or document.is_faulty("scheduler", "groups", name)):
            document.add(("scheduler", "groups", name), "it has no unit to dispatch; add one, or remove the group")
        return group

    return build("")
