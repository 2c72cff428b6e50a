"""The report of `cosim validate`."""

from pathlib import Path

import numpy as np
import pandas as pd

from cosim.report.grid_drawing import draw_grid
from cosim.report.page import COLOURS, RED, Page, line
from cosim.validation import wording
from cosim.validation.scan import Scan
from cosim.validation.study import Study
from cosim.validation.verdict import Validation
from grid_models.engines import Array

_MOST_INCIDENTS = 50
_MOST_BRANCHES = 8


def write_validation_report(study: Study, scan: Scan, result: Validation, path: Path) -> None:
    page = Page(f"{study.schedule.path.name} on {result.grid}", "Every step checked by AC power flow.")
    page.verdict(result.ok, wording.headline(result), [wording.facts(result)])
    for note in result.notes:
        page.text(f"Note: {note}.")
    if incidents := wording.incidents(result.violations):
        page.heading("Violations, worst first")
        rows = [wording.incident_row(study.schedule, incident) for incident in incidents[:_MOST_INCIDENTS]]
        page.table(["When", "What", "Largest contributions"], rows)
        if len(incidents) > len(rows):
            page.text(f"{len(incidents) - len(rows):,} more are in the output of --json.")
    if result.repair:
        page.heading("Repair")
        page.text(
            f"{result.repair.message[0].upper()}{result.repair.message[1:]}. All else here shows the schedule as given."
        )
        if result.repair.changes:
            page.table(*wording.change_rows(result.repair.changes))

    low, high, loading = scan.envelope("voltage", -1), scan.envelope("voltage"), scan.envelope("loading")
    assert low and high and loading
    page.heading("Where")
    broken = {violation.element for violation in result.violations}
    scheduled = [study.inputs.injections[slot].bus for slot in study.inputs.entry_slots]
    hidden = {"visible": False}
    traces = draw_grid(study.grid, broken, scheduled, (low[1], high[1]), loading[1])
    page.chart(traces, "", "", 560, xaxis=hidden, yaxis=hidden | {"scaleanchor": "x"}, hovermode="closest")

    limits = study.limits
    voltages = {"Highest": high[0], "Lowest": low[0]}
    _over_time(page, study, "Voltage envelope", "Voltage (pu)", voltages, [limits.vm_max_pu, limits.vm_min_pu])
    if len(loading[1]):
        _over_time(page, study, "Loading", "Loading (%)", {"Highest": loading[0]}, [limits.loading_max_percent])
        _branch_table(page, study, loading[1])
    if unbalance := scan.envelope("unbalance"):
        _over_time(
            page, study, "Voltage unbalance", "Unbalance (%)", {"Highest": unbalance[0]}, [limits.unbalance_max_percent]
        )
    page.save(path)


def _over_time(
    page: Page, study: Study, title: str, y_title: str, values: dict[str, Array], limits: list[Array]
) -> None:
    """Each limit is drawn at the value that most elements have."""
    times_s, schedule = np.append(study.times_s, study.end_s), study.schedule
    if schedule.zone:
        times = pd.Timestamp(schedule.start) + pd.to_timedelta(times_s, "s")
        x_title = f"Time ({schedule.start:%Z})"
    else:
        unit, size_s = ("h", 3600) if study.end_s > 7200 else ("s", 1)
        times, x_title = pd.Index(times_s / size_s), f"Time from the start ({unit})"
    traces = [
        line(name, pd.Series(np.append(each, each[-1]), times), colour)
        for (name, each), colour in zip(values.items(), COLOURS[::2], strict=False)
    ]
    name = "Limit" if all(np.ptp(limit) == 0 for limit in limits) else "Limit of most elements"
    for position, limit in enumerate(limits):
        usual = pd.Series(pd.Series(limit).mode()[0], times[[0, -1]])
        traces.append(line(name, usual, RED, "dash", showlegend=position == 0, hoverinfo="skip"))
    page.heading(title)
    page.chart(traces, y_title, x_title)


def _branch_table(page: Page, study: Study, peaks_percent: Array) -> None:
    rows = []
    for position in np.argsort(-np.nan_to_num(peaks_percent), kind="stable")[:_MOST_BRANCHES]:
        branch, peak = study.grid.branches[position], peaks_percent[position]
        limit = f"{study.limits.loading_max_percent[position]:g}" + " (placeholder rating)" * branch.placeholder_rating
        rows.append([branch.label, branch.std_type or "", "-" if np.isnan(peak) else f"{peak:.1f}", limit])
    page.table(["Most loaded", "Type", "Peak (%)", "Limit (%)"], rows)
