"""A comparison as tables and as a page."""

import json
from pathlib import Path
from typing import Any

from cosim.comparing import FIGURES, Comparison
from cosim.report import wording
from cosim.report.page import COLOURS, Page, line
from cosim.report.run_charts import outline

Table = tuple[list[str], list[list[str]]]

_MOST_ROWS, _MOST_UNITS = 20, 8
_OVERALL = {
    "scheduler.imbalance_kw": ("Units' total less demand", "Power (kW)"),
    "grid.vm_max_pu": ("Highest voltage", "Voltage (pu)"),
    "grid.vm_min_pu": ("Lowest voltage", "Voltage (pu)"),
    "grid.loading_max_percent": ("Highest loading", "Loading (%)"),
    "grid.import_kw": ("Taken from the external grid", "Power (kW)"),
}


def tables(comparison: Comparison) -> dict[str, Table]:
    labels, settings = list(comparison.runs), list(comparison.settings.items())
    figures = [[label, *(_text(each[key]) for each in comparison.figures.values())] for key, label in FIGURES.items()]
    differences = [
        [
            signal,
            *(
                " / ".join(map(wording.figure, each.get(signal, {"": None}).values()))
                for each in comparison.differences.values()
            ),
        ]
        for signal in _most_different(comparison)[:_MOST_ROWS]
    ]
    more = f" (the first {_MOST_ROWS} of {len(settings):,})" * (len(settings) > _MOST_ROWS)
    found = {
        "Figures": (["", *labels], [row for row in figures if set(row[1:]) != {"-"}]),
        f"Settings that differ{more}": (
            ["Key", *labels],
            [[key, *map(_text, each)] for key, each in settings[:_MOST_ROWS]],
        ),
        f"Difference from {labels[0]}: RMS / largest": (["Signal", *labels[1:]], differences),
    }
    return {title: table for title, table in found.items() if table[1]}


def write_comparison(comparison: Comparison, path: Path) -> None:
    runs = comparison.runs
    page = Page("Comparison", ", ".join(f"{label} ({run.info['mode']})" for label, run in runs.items()))
    for title, table in tables(comparison).items():
        page.heading(title)
        page.table(*table)
    longest_s = max(run.steps * run.info["scenario"]["step"] for run in runs.values())
    size_s, measure = (3600, "h") if longest_s >= 7200 else (60, "min") if longest_s >= 300 else (1, "s")
    if any(run.info["mode"] == "replay" for run in runs.values()):
        page.text("A replay has the recorded measurements, so only its setpoints can differ.")
    units = [signal for signal in _most_different(comparison) if signal.endswith("_kw")][:_MOST_UNITS]
    for signal, (title, y_title) in (_OVERALL | {each: (each, "Power (kW)") for each in units}).items():
        traces = []
        for number, (label, run) in enumerate(runs.items()):
            if signal in run.columns:
                values = outline(run, [signal])[signal]
                values.index = (values.index - run.start).total_seconds() / size_s
                dash = ("solid", "dash", "dot", "dashdot", "longdash")[number % 5]
                traces.append(line(label, values, COLOURS[number % len(COLOURS)], dash, run.steps))
        if traces:
            page.heading(title)
            page.chart(traces, y_title, f"Time since the start ({measure})")
    page.save(path)


def _most_different(comparison: Comparison) -> list[str]:
    largest: dict[str, float] = {}
    for each in comparison.differences.values():
        largest |= {signal: max(sizes["rms"], largest.get(signal, 0.0)) for signal, sizes in each.items()}
    return sorted(largest, key=lambda signal: (not signal.startswith("grid."), -largest[signal]))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value) if isinstance(value, bool | list) else wording.figure(value)
