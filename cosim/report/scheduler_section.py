"""The part of a run's report that shows the scheduler's own results."""

from html import escape

import numpy as np
import pandas as pd

from cosim.recording.run import Run
from cosim.report import wording
from cosim.report.page import COLOURS, GREY, RED
from cosim.report.run_charts import Charts, Line

_MOST_POINTS, _MOST_COMMITTED, _COLUMNS = 7, 40, 300


def add_scheduler(charts: Charts, run: Run) -> None:
    keys = run.info["scenario"].get("scheduler", {})
    charts.section(f"Scheduler: {keys.get('type')}")
    charts.add("Price", "Price (cost per kWh)", [Line("Of the present period", "scheduler.price", COLOURS[0])])
    charts.add("Auctions", "Count", [
        Line("Calls for proposals", "scheduler.iterations", COLOURS[0]),
        Line("Units not admitted", "scheduler.barred", COLOURS[1]),
    ])  # fmt: skip
    points = list(keys.get("congestion", {}).items())[:_MOST_POINTS]
    colours = (*COLOURS, RED)
    charts.add("Local prices", "Price (0.5 is neutral)", [
        *(Line(name, f"scheduler.{name}_price", colours[at]) for at, (name, _) in enumerate(points)),
        Line("market", "scheduler.market_price", GREY, "dot"),
    ])  # fmt: skip
    for name, point in points:
        charts.add(f"Planned flow through {name} ({point['at']})", "Power drawn (kW)", [
            Line("Flow", f"scheduler.{name}_flow_kw", COLOURS[0]),
            Line("Limit", point["limit_kw"], RED, "dash"),
            Line("", -point["limit_kw"], RED, "dash"),
        ])  # fmt: skip
    if keys.get("type") == "cohda" and keys.get("products"):
        _add_coalitions(charts, run, list(keys["products"]))
    _add_commitment(charts, run)


def _add_coalitions(charts: Charts, run: Run, products: list[str]) -> None:
    """Each product's members are those of the last step in which it ran."""
    units, rows = list(run.info["scenario"]["units"]), []
    columns = [name for unit in units for key in ("coalition", "share") if charts.has(name := f"{unit}.{key}")]
    for number, product in enumerate(products, 1):
        target, last = f"scheduler.{product}_target_kw", pd.Series()
        for part in run.parts([target, *columns]):
            last = running.iloc[-1] if len(running := part[part[target].notna()]) else last
        shares = {unit: last.get(f"{unit}.share") for unit in units if last.get(f"{unit}.coalition") == number}
        members = [unit + ("" if pd.isna(share) else f" ({wording.figure(share)})") for unit, share in shares.items()]
        rows.append([product, ", ".join(members) or "nobody"])
    charts.page.table(["Product", "Its coalition at the end, with the shares"], rows)
    for product in products[:_MOST_POINTS]:
        charts.add(f"Product {product}", "Power (kW)", [
            Line("Target", f"scheduler.{product}_target_kw", GREY, "dot"),
            Line("Delivered", f"scheduler.{product}_delivered_kw", COLOURS[0]),
        ])  # fmt: skip


def _add_commitment(charts: Charts, run: Run) -> None:
    units = {name: unit for name, unit in run.info["scenario"]["units"].items() if charts.has(f"{name}.p_set_kw")}
    switched = [name for name, unit in units.items() if unit.get("p_min_kw") or unit.get("min_up")][:_MOST_COMMITTED]
    if len(switched) < 2:
        return
    size, highest, done = -(-run.steps // _COLUMNS), [], 0
    for part in run.parts([f"{name}.p_set_kw" for name in switched]):
        stretches = np.arange(done, done := done + len(part)) // size
        highest.append(part.abs().groupby(stretches).max())
    shares = 100 * pd.concat(highest).groupby(level=0).max().to_numpy() / [units[name]["p_max_kw"] for name in switched]
    times = run.start + pd.to_timedelta(np.arange(len(shares) + 1) * size * run.info["scenario"]["step"], "s")
    trace = {
        "type": "heatmap",
        "x": times.strftime("%Y-%m-%d %H:%M:%S.%f").tolist(),
        "y": [escape(name, quote=False) for name in switched],
        "z": [[round(share) if share > 0 else None for share in row] for row in shares.T.tolist()],
        **{"zmin": 0, "zmax": 100, "ygap": 3, "colorscale": [[0, "#cfe6f5"], [1, COLOURS[0]]], "hoverongaps": False},
        "colorbar": {"title": {"text": "Setpoint (%)"}, "thickness": 12},
    }
    charts.page.heading("Commitment", minor=True)
    y_axis = {"type": "category", "autorange": "reversed", "automargin": True, "showgrid": False}
    height = max(120 + 22 * len(switched), 220)
    charts.page.chart([trace], "", f"Simulated time ({run.start:%Z})", height, yaxis=y_axis, hovermode="closest")
