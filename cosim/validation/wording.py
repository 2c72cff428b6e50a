"""A validation in words, for the terminal and the report alike."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from cosim.report.wording import figure
from cosim.schedule import Schedule
from cosim.validation.verdict import Validation, Violation

_EFFECT_FORMATS = {"voltage": "{:+.4f} pu", "loading": "{:+.1f} %", "unbalance": "{:+.2f} %"}


@dataclass
class Incident:
    """Violations of one limit that overlap in time, as one overvoltage does along a whole feeder."""

    worst: Violation
    start: datetime
    end: datetime
    elements: set[str] = field(default_factory=set)


def incidents(violations: list[Violation]) -> list[Incident]:
    """In the order of `violations`, worst first."""
    rank = {id(violation): position for position, violation in enumerate(violations)}
    latest: dict[Any, Incident] = {}
    found = []
    for each in sorted(violations, key=lambda violation: violation.start.timestamp()):
        key = each.kind, (each.worst or 0) > (each.limit or 0), id(each) if each.kind == "unit" else None
        incident = latest.get(key)
        if incident is None or each.start.timestamp() >= incident.end.timestamp():
            incident = latest[key] = Incident(each, each.start, each.end)
            found.append(incident)
        incident.worst = min(incident.worst, each, key=lambda violation: rank[id(violation)])
        incident.end = max(incident.end, each.end, key=datetime.timestamp)
        incident.elements.add(each.element)
    return sorted(found, key=lambda incident: rank[id(incident.worst)])


def when(schedule: Schedule, moment: datetime, day_known: datetime | None = None) -> str:
    """A clock time, or the time since the start where the schedule has no dates."""
    fraction = f".{moment.microsecond:06}".rstrip("0.")
    seconds = f":{moment.second:02}{fraction}" if moment.second or fraction else ""
    if schedule.zone is None:
        elapsed_s = (moment - schedule.start).total_seconds()
        return f"{elapsed_s // 3600:02.0f}:{moment:%M}{seconds}" if schedule.times_of_day else f"{elapsed_s:.15g} s"
    same_day = day_known is not None and day_known.date() == moment.date()
    return f"{moment:{'%H:%M' if same_day else '%Y-%m-%d %H:%M'}}{seconds}"


def incident_row(schedule: Schedule, incident: Incident) -> tuple[str, str, str]:
    """When, what, and what causes it."""
    worst, others = incident.worst, len(incident.elements) - 1
    what = worst.message + " of a placeholder rating" * worst.placeholder_rating
    if others:
        what += f" (and {others} more {'branch' if worst.kind == 'loading' else 'bus'}{'es' * (others > 1)})"
    causes = []
    for cause in worst.causes:
        effect = "" if cause["effect"] is None else f" ({_EFFECT_FORMATS[worst.kind].format(cause['effect'])})"
        causes.append(f"{cause['name']} at {figure(cause['p_kw'])} kW{effect}")
    return (
        f"{when(schedule, incident.start)} to {when(schedule, incident.end, incident.start)}",
        what,
        ", ".join(causes),
    )


def headline(result: Validation) -> str:
    steps = f"{result.steps:,} step{'s' * (result.steps != 1)}"
    if result.ok:
        return f"Passes: {result.grid} carries {'all ' * (result.steps != 1)}{steps}"
    return f"Fails: {result.failed_steps:,} of {steps} break{'s' * (result.failed_steps == 1)} a limit on {result.grid}"


def facts(result: Validation) -> str:
    extremes, parts = result.extremes, []
    if extremes.vm_min_pu is not None:
        parts.append(f"{extremes.vm_min_pu:.4f} to {extremes.vm_max_pu:.4f} pu")
    if extremes.loading_max_percent is not None:
        parts.append(f"loading up to {extremes.loading_max_percent:.1f} %")
    if extremes.unbalance_max_percent is not None:
        parts.append(f"unbalance up to {extremes.unbalance_max_percent:.2f} %")
    return ", ".join([*parts, f"losses {figure(result.losses_kwh)} kWh"]) + f" (solved by {result.engine})"


def change_rows(changes: list[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    rows = [
        [change["name"], *(figure(change[key]) for key in ("rows", "largest_kw", "energy_kwh"))] for change in changes
    ]
    return ["Column", "Rows", "Largest change (kW)", "Energy changed (kWh)"], rows
