"""`report.html` of a run."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd

from cosim.recording.run import Run
from cosim.report import wording
from cosim.report.page import COLOURS, GREY, Page, line, thin_out

_MOST_UNITS, _MOST_ROWS = 12, 30
_MOST_EVENTS = 200


def write_run_report(run: Run, path: Path) -> None:
    summary, info = run.summary, run.info
    start = datetime.fromisoformat(info["scenario"]["start"])
    mode = wording.mode_label(info["mode"], info["armed"])
    hardware = "" if info["mode"] == "live" else " No hardware was used."
    page = Page(
        f"{info['name']} ({mode})",
        f"Run on {info['started_at'][:19].replace('T', ' ')} UTC with seed {info['seed']}.{hardware}",
    )
    page.verdict(run.ok, wording.headline(summary), [*summary["problems"], *map(": ".join, wording.facts(summary))])
    time_title = f"Simulated time ({start:%Z})"

    def chart(title: str, y_title: str, lines: Sequence[tuple[str, str, str, str]]) -> None:
        """Each line is a label, a signal, a colour and a dash. Signals that the run lacks are left out."""
        traces = [
            line(label, _outline(run, signal).tz_convert(start.tzinfo), colour, dash, run.steps)
            for label, signal, colour, dash in lines
            if signal in run.columns
        ]
        if traces and run.steps:
            page.heading(title)
            page.chart(traces, y_title, time_title)

    headers, rows = wording.unit_table(summary)
    if rows:
        page.heading("Units")
        page.table(headers, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        page.text(f"The first {_MOST_ROWS} of {len(rows):,} units; summary.json has all.")
    units, doubted = list(summary.get("units", {})), _doubted(run)
    if len(units) > _MOST_UNITS:
        units.sort(key=lambda name: name not in doubted)
        page.text(f"The charts show {_MOST_UNITS} units, the least trusted first; signals.parquet has all.")
    chart("Demand", "Power (kW)", [
        ("Demand", "scheduler.demand_kw", GREY, "solid"),
        ("Units' total less demand", "scheduler.imbalance_kw", COLOURS[5], "solid"),
    ])  # fmt: skip
    chart("Trust", "Signed trust", [
        (name, f"{name}.trust_signed", colour, "solid") for name, colour in zip(doubted, COLOURS, strict=False)
    ])  # fmt: skip
    if info["scenario"].get("scheduler", {}).get("forecast"):
        chart("Forecast of the demand, less the meters", "Power (kW)", [
            ("As given", "scheduler.forecast_kw", GREY, "dot"),
            ("Corrected by its trust", "scheduler.expected_kw", COLOURS[0], "solid"),
        ])  # fmt: skip
    chart("Reserves", "Power (kW)", [
        ("Required up", "scheduler.reserve_required_up_kw", COLOURS[0], "solid"),
        ("Required down", "scheduler.reserve_required_down_kw", COLOURS[2], "solid"),
        ("Lacking", "scheduler.reserve_violation_kw", COLOURS[5], "solid"),
        ("Adjustment", "scheduler.adjustment_kw", GREY, "dot"),
    ])  # fmt: skip
    setpoint = "Setpoint" if info["armed"] or info["mode"] == "model" else "Setpoint (not sent)"
    for name in units[:_MOST_UNITS]:
        stand_ins = summary["units"][name].get("stand_in_steps")
        measured = f"Measured; held or modelled in {stand_ins:,} steps" if stand_ins else "Measured"
        chart(name, "Power (kW)", [
            ("Plan", f"{name}.p_plan_kw", GREY, "dot"),
            (setpoint, f"{name}.p_set_kw", COLOURS[1], "solid"),
            (measured, f"{name}.p_kw", COLOURS[0], "solid"),
        ])  # fmt: skip
        chart(f"{name}: buffer store", "Heat (kWh)", [("Content", f"{name}.store_kwh", COLOURS[2], "solid")])
    buses = list(dict.fromkeys(unit["bus"] for unit in info["scenario"]["units"].values()))[:4]
    chart("Voltage", "Voltage (pu)", [
        ("Highest in the grid", "grid.vm_max_pu", GREY, "solid"),
        ("Lowest in the grid", "grid.vm_min_pu", GREY, "dot"),
        *((f"Bus {bus}", f"bus.{bus}.vm_pu", COLOURS[at], "solid") for at, bus in enumerate(buses)),
        *((f"Bus {bus}, phase {p}", f"bus.{bus}.vm_{p}_pu", COLOURS[at], "solid")
          for bus in buses[:1] for at, p in enumerate("abc")),
    ])  # fmt: skip
    for device, figures in summary.get("devices", {}).items():
        compared = [(point, each["signal"]) for point, each in figures.get("against_power_flow", {}).items()]
        voltages = zip((each for each in compared if each[1].endswith("_pu")), COLOURS[:3], strict=False)
        chart(f"Voltage: {device} against our power flow", "Voltage (pu)", [
            each for (point, signal), colour in voltages
            for each in ((f"{device}.{point}", f"{device}.{point}", colour, "solid"), (signal, signal, colour, "dot"))
        ])  # fmt: skip
    chart("Loading", "Loading (%)", [("Highest in the grid", "grid.loading_max_percent", COLOURS[0], "solid")])
    if info["speed"] != "max":
        chart("Timing", "Lateness (ms)", [("Start of the step", "clock.lateness_ms", COLOURS[0], "solid")])
    _add_events(page, run, start)
    page.save(path)


def _doubted(run: Run) -> list[str]:
    """The units that have deviated at some time, the least trusted first."""
    columns = [column for column in run.columns if column.endswith(".trust_abs")]
    totals = sum((part.sum() for part in run.parts(columns)), pd.Series(0.0, columns)).sort_values(ascending=False)
    return [column.removesuffix(".trust_abs") for column in totals[totals > 0].index]


def _outline(run: Run, signal: str) -> pd.Series:
    return pd.concat([thin_out(part[signal], run.steps) for part in run.parts([signal])])


def _add_events(page: Page, run: Run, start: datetime) -> None:
    events = run.events
    page.heading("Events")
    if len(events) > _MOST_EVENTS:
        page.text(f"{_MOST_EVENTS} of {len(events):,}, the guard's and the clock's last; events.jsonl has all.")
        routine = events["kind"].isin(("guard", "overrun"))
        events = events.loc[routine.sort_values(kind="stable").index[:_MOST_EVENTS].sort_values()]
    times = events["time"].dt.tz_convert(start.tzinfo).dt.strftime("%Y-%m-%d\u00a0%H:%M:%S")
    page.table(
        [f"Time ({start:%Z})", "Kind", "What happened"],
        zip(times, events["kind"], events["message"], strict=True),
    )
