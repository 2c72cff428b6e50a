"""A scan's episodes and the units' breaches as violations: worst first, each with its causes."""

import math

import numpy as np

from cosim.validation.causes import causes_of
from cosim.validation.scan import MAX_VIOLATIONS, Scan
from cosim.validation.study import Study
from cosim.validation.verdict import Extremes, Validation, Violation
from grid_models.episodes import Episode
from grid_models.gauges import Gauge, describe
from grid_models.units.checks import Breach


def conclude(study: Study, scan: Scan) -> Validation:
    found = [(tracker.gauge, episode) for tracker in scan.trackers for episode in tracker.episodes()]
    found = sorted(found, key=lambda each: -_severity(*each))[:MAX_VIOLATIONS]
    of_grid = [_grid_violation(study, gauge, episode) for gauge, episode in found]
    for violation, causes in zip(of_grid, causes_of(study, found), strict=True):
        violation.causes = causes
    ranked = [(_severity(*each), violation) for each, violation in zip(found, of_grid, strict=True)]

    failed_rows = np.zeros(len(study.schedule.times_s), bool)
    failed_rows[study.rows[scan.failed]] = True
    total = sum(tracker.count for tracker in scan.trackers)
    for name, breach in study.unit_breaches():
        failed_rows[breach.first : breach.last + 1] = True
        severity = abs(breach.worst - breach.limit) / max(abs(breach.limit), abs(breach.worst))
        ranked.append((severity, _unit_violation(study, name, breach)))
        total += 1
    violations = [violation for _, violation in sorted(ranked, key=lambda each: -each[0])[:MAX_VIOLATIONS]]
    sides = (("voltage", -1), ("voltage", 1), ("loading", 1), ("unbalance", 1))
    return Validation(
        grid=study.grid.name,
        engine=study.engine.name,
        steps=len(failed_rows),
        power_flows=len(study.times_s),
        failed_steps=int(failed_rows.sum()),
        losses_kwh=scan.losses_kwh,
        extremes=Extremes(*(scan.extreme(*side) for side in sides)),
        violations=violations,
        violations_omitted=total - len(violations),
        notes=_notes(study),
    )


def _severity(gauge: Gauge, episode: Episode) -> float:
    """The excess as a share of what is allowed; for a voltage, of the usual 0.1 pu from nominal."""
    if gauge.kind in ("diverged", "unsupplied"):
        return math.inf
    return episode.excess / (0.1 if gauge.kind == "voltage" else gauge.limits[episode.element])


def _grid_violation(study: Study, gauge: Gauge, episode: Episode) -> Violation:
    element, moment = gauge.elements[episode.element], study.schedule.moment
    worst, limit = (episode.worst, float(gauge.limits[episode.element])) if gauge.unit else (None, None)
    return Violation(
        gauge.kind,
        element,
        moment(study.times_s[episode.first]),
        moment(study.times_s[episode.last] + study.lengths_s[episode.last]),
        worst,
        limit,
        describe(gauge.kind, element, worst, limit),
        moment(study.times_s[episode.worst_step]),
        placeholder_rating=gauge.kind == "loading" and study.grid.branches[episode.element].placeholder_rating,
    )


def _unit_violation(study: Study, name: str, breach: Breach) -> Violation:
    schedule = study.schedule
    start = schedule.moment(schedule.times_s[breach.first])
    end = schedule.moment(schedule.times_s[breach.last] + schedule.lengths_s[breach.last])
    worst_at = schedule.moment(schedule.times_s[breach.worst_row])
    return Violation(
        "unit", name, start, end, breach.worst, breach.limit, f"{name} {breach.text}", worst_at, breach.rule
    )


def _notes(study: Study) -> list[str]:
    notes, branches = list(study.notes), study.grid.branches
    if study.engine_note:
        notes.append(f"solved by pandapower, which is slower: {study.engine_note}")
    if len(study.times_s) > len(study.schedule.times_s):
        notes.append(f"the households change by the minute, so {len(study.times_s):,} power flows were solved")
    if unrated := sum(branch.placeholder_rating for branch in branches):
        notes.append(
            f"{unrated} of {len(branches)} lines and transformers have a placeholder rating, so their loading says "
            "little; set a line's real one with max_i_a under grid.limits.cable_types or grid.limits.elements"
        )
    return notes
