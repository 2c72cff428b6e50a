"""Trips and faults, checked against the signals, units and devices that they name."""

import math
from collections.abc import Callable

from cosim.errors import suggest
from cosim.scenario.document import Document, KeyPath
from cosim.scenario.settings import ScenarioSettings
from hil.faults import LINK_KINDS, UNIT_KINDS, Fault
from hil.spec import RigSpec, Safety
from hil.trips import Limit

_AMOUNT_KEYS = {"share": "under-delivery", "sigma": "noise", "by": "delay"}


def resolve_safety(
    document: Document, settings: ScenarioSettings, rig: RigSpec, check_signal: Callable[[KeyPath, str], None]
) -> Safety:
    section, limits = settings.safety, []
    inputs = {
        f"{owner}.{name}": (owner, name)
        for owner, name in rig.recorded_points()
        if owner in rig.servers or rig.point((owner, name)).readable
    }
    unpolled = {  # these are without a value until somebody writes one
        ".".join(ref) for ref in rig.recorded_points() if ref[0] in rig.servers or not rig.point(ref).readable
    }
    for signal in section.emergency_stop:
        if signal not in inputs:
            document.add(
                ("safety", "emergency_stop"), f"'{signal}' is not a point that is read; {suggest(signal, inputs)}"
            )
        elif rig.point(inputs[signal]).every:
            document.add(("safety", "emergency_stop"), f"{signal} must be read on every poll; remove its `every`")
        limits.append(Limit(signal, 0.0, 0.0, 0.0, True, math.inf if signal in unpolled else 0.0))
    for signal, trip in section.trips.items():
        path: KeyPath = ("safety", "trips", signal)
        low, high = -math.inf if trip.min is None else trip.min, math.inf if trip.max is None else trip.max
        if not (document.is_faulty(*path) or (low <= high and (trip.min, trip.max) != (None, None))):
            document.add(path, "needs a `min`, a `max`, or both in that order")
        check_signal(path, signal)
        if signal in (f"{name}.p_set_kw" for name in rig.units):
            document.add(path, "a setpoint is held by the unit's `p_max_kw`; to trip on its power, name its p_kw")
        limits.append(
            Limit(signal, low, high, trip.lasting, False, math.inf if signal in unpolled else trip.unknown_for)
        )
    for name, unit in rig.units.items():
        device = rig.devices.get(unit.points.get("p_kw", ("",))[0])
        if device and device.on_lost == "model" and unit.spec is None and unit.stand_in_kw is None:
            document.add(
                ("units", name, "series"), "its device has `on_lost: model`, so it needs a series to fall back on"
            )
    return Safety(tuple(limits), section.watchdog, section.max_overruns)


def resolve_faults(document: Document, settings: ScenarioSettings, rig: RigSpec) -> tuple[Fault, ...]:
    machines = [name for name, unit in rig.units.items() if unit.spec]
    values = {alias: f"{name}.p_kw" for name in rig.units for alias in (name, f"{name}.p_kw")}
    values |= {
        f"{d}.{key}": f"{d}.{key}"
        for d, each in rig.devices.items()
        for key, p in each.points.items()
        if not p.writable
    }
    faults, live = [], rig.without_recordings()
    for name, fault in settings.faults.items():
        path: KeyPath = ("faults", name)
        for key, kind in _AMOUNT_KEYS.items():
            if (getattr(fault, key) is None) == (fault.type == kind) and not document.is_faulty(*path, key):
                document.add(
                    (*path, key),
                    f"{kind} requires this key; add it" if fault.type == kind else f"applies only to {kind}",
                )
        if fault.share_at_zero is not None and fault.type != "under-delivery":
            document.add((*path, "share_at_zero"), "applies only to under-delivery")
        noun, known = "a unit or a point that is read", list(values)
        if fault.type in UNIT_KINDS or fault.type in LINK_KINDS:
            noun, known = (
                ("a unit that takes setpoints", machines)
                if fault.type in UNIT_KINDS
                else ("a device", list(rig.devices))
            )
        if fault.target not in known:
            document.add(
                (*path, "target"),
                f"{fault.type} acts on {noun}, which '{fault.target}' is not; {suggest(fault.target, known)}",
            )
        owner = fault.target.partition(".")[0]
        if owner in rig.units.keys() - live.units.keys() or owner in rig.recordings:
            document.note((*path, "target"), "a recording is played as it is, so this fault has no effect")
        if fault.at >= (settings.duration or math.inf):
            document.note((*path, "at"), "this is after the end of the run")
        elif fault.lasting and fault.lasting < (settings.step or 0):
            document.note((*path, "for"), "this is shorter than a step, and may pass unseen")
        faults.append(fault.fault(fault.target if fault.type in UNIT_KINDS else values.get(fault.target, fault.target)))
    return tuple(faults)
