"""`report.html` of a run."""

from datetime import datetime
from pathlib import Path

import pandas as pd

from cosim.recording.run import Run
from cosim.report import wording
from cosim.report.page import COLOURS, GREY, RED, Page
from cosim.report.run_charts import Charts, Line, outline
from cosim.report.scheduler_section import add_scheduler

_MOST_UNITS, _MOST_ROWS = 12, 30
_MOST_EVENTS = 200


def write_run_report(run: Run, path: Path) -> None:
    summary, info = run.summary, run.info
    origin = {
        "live": "",
        "replay": f" It replays {info.get('replay_of')} ({info.get('recorded_mode')}), with its timing.",
    }
    page = Page(
        f"{info['name']} ({wording.mode_label(info['mode'], info['armed'])})",
        f"Run on {info['started_at'][:19].replace('T', ' ')} UTC with seed {info['seed']}."
        + origin.get(info["mode"], " No hardware was used."),
    )
    page.verdict(run.ok, wording.headline(summary), [*summary["problems"], *map(": ".join, wording.facts(summary))])
    if run.steps:
        charts, doubted = Charts(page, run), _doubted(run)
        _add_delivery(charts, run, doubted)
        _add_grid(charts, run)
        _add_cost(charts, run)
        _add_trust_and_reserves(charts, run, doubted)
        add_scheduler(charts, run)
        if info["speed"] != "max":
            charts.section("Timing")
            charts.add("Start of each step", "Lateness (ms)", [Line("Lateness", "clock.lateness_ms", COLOURS[0])])
    _add_events(page, run, run.start)
    page.save(path)


def _add_delivery(charts: Charts, run: Run, doubted: list[str]) -> None:
    info, figures = run.info, run.summary["units"]
    charts.section("Schedule against delivery")
    headers, rows = wording.unit_table(run.summary)
    if rows:
        charts.page.table(headers, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        charts.page.text(f"The first {_MOST_ROWS} of {len(rows):,} units; summary.json has all.")
    charts.add("Demand", "Power (kW)", [
        Line("Demand", "scheduler.demand_kw", GREY),
        Line("Units' total less demand", "scheduler.imbalance_kw", COLOURS[5]),
    ])  # fmt: skip
    shown = list(figures)
    if len(shown) > _MOST_UNITS:
        _add_totals(charts, run)
        shown = sorted(shown, key=lambda name: (not info["bindings"][name], name not in doubted))
        shown = [name for name in shown if info["bindings"][name] or name in doubted][:_MOST_UNITS]
        charts.page.text(
            f"Of the {len(figures):,} units, {len(shown)} on a device or in doubt follow; signals.parquet has all."
        )
    setpoint = "Setpoint" if info["armed"] or info["mode"] == "model" else "Setpoint (not sent)"
    for name in shown:
        stand_ins = figures[name].get("stand_in_steps")
        measured = f"Measured; held or modelled in {stand_ins:,} steps" if stand_ins else "Measured"
        planned = "Planned cap" if info["scenario"]["units"][name]["type"] == "pv" else "Plan"
        charts.add(name, "Power (kW)", [
            Line(planned, f"{name}.p_plan_kw", GREY, "dot"),
            Line(setpoint, f"{name}.p_set_kw", COLOURS[1]),
            Line(measured, f"{name}.p_kw", COLOURS[0]),
        ])  # fmt: skip
        charts.add(f"{name}: store", "Energy (kWh)", [Line("Content", f"{name}.store_kwh", COLOURS[2])])


def _add_totals(charts: Charts, run: Run) -> None:
    units = run.info["scenario"]["units"]
    for kind in dict.fromkeys(unit["type"] for unit in units.values()):
        names = [name for name, unit in units.items() if unit["type"] == kind]
        # PV's plan is a cap, and no promise.
        planned = _total(charts, run, [f"{name}.p_plan_kw" for name in names if kind != "pv"])
        lines = [Line("Plan", each, GREY, "dot") for each in planned]
        lines += [
            Line("Measured", each, COLOURS[0]) for each in _total(charts, run, [f"{name}.p_kw" for name in names])
        ]
        charts.add(f"All {len(names):,} of type {kind}", "Power (kW)", lines)


def _total(charts: Charts, run: Run, signals: list[str]) -> list[pd.Series]:
    """None or one. It has a gap wherever a part has."""
    signals = [signal for signal in signals if charts.has(signal)]
    return (
        list(outline(run, signals, lambda part: part.sum(axis=1, skipna=False).to_frame()).values()) if signals else []
    )


def _add_grid(charts: Charts, run: Run) -> None:
    limits = run.info.get("limits", {})

    def limit(key: str, label: str = "Limit") -> list[Line]:
        return [Line(label, limits[key], RED, "dash")] if key in limits else []

    charts.section("Grid limits")
    buses = list(dict.fromkeys(unit["bus"] for unit in run.info["scenario"]["units"].values()))[:4]
    charts.add("Voltage", "Voltage (pu)", [
        Line("Highest in the grid", "grid.vm_max_pu", GREY),
        Line("Lowest in the grid", "grid.vm_min_pu", GREY, "dot"),
        *(Line(f"Bus {bus}", f"bus.{bus}.vm_pu", COLOURS[at]) for at, bus in enumerate(buses)),
        *(Line(f"Bus {bus}, phase {p}", f"bus.{bus}.vm_{p}_pu", COLOURS[at])
          for bus in buses[:1] for at, p in enumerate("abc")),
        *limit("vm_max_pu"),
        *limit("vm_min_pu", ""),
    ])  # fmt: skip
    for device, figures in run.summary["devices"].items():
        compared = [
            (f"{device}.{point}", each["signal"]) for point, each in figures.get("against_power_flow", {}).items()
        ]
        voltages = zip((each for each in compared if each[1].endswith("_pu")), COLOURS[:3], strict=False)
        charts.add(f"Voltage: {device} against our power flow", "Voltage (pu)", [
            each for (point, signal), colour in voltages
            for each in (Line(point, point, colour), Line(signal, signal, colour, "dot"))
        ])  # fmt: skip
    for title, key in (("Loading", "loading_max_percent"), ("Unbalance", "unbalance_max_percent")):
        charts.add(title, f"{title} (%)", [Line("Highest in the grid", f"grid.{key}", COLOURS[0]), *limit(key)])


def _add_cost(charts: Charts, run: Run) -> None:
    units = run.summary["units"]
    if total := sum(each.get("cost") or 0.0 for each in units.values()):
        charts.section("Cost")
        starts = sum(each.get("starts", 0) for each in units.values())
        charts.page.text(f"{wording.figure(total)} in all, with {starts:,} starts.")
        rates = _total(charts, run, [f"{name}.cost_per_h" for name in units])
        charts.add("Running cost", "Cost (per h)", [Line("All units", each, COLOURS[0]) for each in rates])


def _add_trust_and_reserves(charts: Charts, run: Run, doubted: list[str]) -> None:
    charts.section("Trust")
    charts.add("The least trusted units", "Signed trust (-1 to 1)", [
        Line(name, f"{name}.trust_signed", colour) for name, colour in zip(doubted, COLOURS, strict=False)
    ])  # fmt: skip
    if run.info["scenario"].get("scheduler", {}).get("forecast"):
        charts.add("Forecast of the demand, less the meters", "Power (kW)", [
            Line("As given", "scheduler.forecast_kw", GREY, "dot"),
            Line("Corrected by its trust", "scheduler.expected_kw", COLOURS[0]),
        ])  # fmt: skip
    charts.section("Reserves")
    charts.add("Required and used", "Power (kW)", [
        Line("Required up", "scheduler.reserve_required_up_kw", COLOURS[0]),
        Line("Required down", "scheduler.reserve_required_down_kw", COLOURS[2]),
        Line("Lacking", "scheduler.reserve_violation_kw", COLOURS[5]),
        Line("Adjustment", "scheduler.adjustment_kw", GREY, "dot"),
    ])  # fmt: skip


def _doubted(run: Run) -> list[str]:
    """The units that have deviated at some time, the least trusted first."""
    columns = [column for column in run.columns if column.endswith(".trust_abs")]
    totals = sum((part.sum() for part in run.parts(columns)), pd.Series(0.0, columns)).sort_values(ascending=False)
    return [column.removesuffix(".trust_abs") for column in totals[totals > 0].index]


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
