"""One self-contained HTML file from text, tables and charts. Everything that a user wrote is escaped."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

#: A trace keeps the lowest and highest value of this many stretches of time.
_STRETCHES = 500
#: Okabe and Ito's colours, which stay distinct with every kind of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
GREY, RED = "#667085", "#C0392B"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2939; max-width: 1060px; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; margin: 0 } h2 { font-size: 1.1rem; margin: 2rem 0 .4rem }
h3 { font-size: 1rem; font-weight: 500; margin: 1.2rem 0 0 } p { margin: .3rem 0 }
.sub { color: #667085 } .scroll { overflow-x: auto; margin-top: .6rem }
.verdict { margin: 1rem 0; padding: .7rem 1rem; border-left: 5px solid; border-radius: 4px }
.good { background: #ecfdf3; border-color: #12805c } .bad { background: #fef3f2; border-color: #c0392b }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .3rem 1.4rem .3rem 0; border-bottom: 1px solid #e4e7ec }
th { color: #667085; font-weight: 600 }
"""
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_CONFIG = {"displaylogo": False, "responsive": True, "showSendToCloud": False}


def thin_out(series: pd.Series, total: int) -> pd.Series:
    """A part of `total` values with no more than a chart can show, but with its ends, extremes and gaps."""
    if total <= 3 * _STRETCHES or series.empty:
        return series
    values = series.to_numpy(float)
    size = -(-total // _STRETCHES)
    stretches = np.append(values, np.full(-len(values) % size, values[-1])).reshape(-1, size)
    gaps = np.isnan(stretches)
    picks = [np.where(gaps, np.inf, sign * stretches).argmin(axis=1) for sign in (1, -1)]
    picks.append(np.where(gaps.any(axis=1), gaps.argmax(axis=1), picks[0]))
    rows = np.minimum(np.array(picks) + size * np.arange(len(stretches)), len(values) - 1)
    return series.iloc[np.unique([0, len(values) - 1, *rows.ravel()])]


def line(
    name: str, series: pd.Series, colour: str, dash: str = "solid", thinned_from: int = 0, **more: Any
) -> dict[str, Any]:
    """A step line over time."""
    thinned = (thinned_from or len(series)) > 3 * _STRETCHES
    series = series if thinned_from else thin_out(series, len(series))
    times, values = series.index, series.to_numpy(float)
    gaps = 1 + np.flatnonzero(np.isnan(values[1:]) & ~np.isnan(values[:-1]))  # a value holds until its gap begins
    times, values = times[np.sort([*range(len(times)), *gaps])], np.insert(values, gaps, values[gaps - 1])
    if isinstance(times, pd.DatetimeIndex):
        times = times.strftime("%Y-%m-%d %H:%M:%S.%f").str.rstrip("0").str.rstrip(".")
    return {
        "name": escape(name, quote=False),
        "x": times.tolist(),
        "y": [None if np.isnan(value) else float(f"{value:.6g}") for value in values],
        "mode": "lines",
        "showlegend": bool(name),
        "line": {
            "color": colour,
            "dash": dash,
            "width": 1.6,
            "shape": "linear" if thinned else "hv",
        },
        **more,
    }


class Page:
    def __init__(self, title: str, subtitle: str) -> None:
        self._title = title
        self._parts = [f"<h1>{escape(title)}</h1><p class=sub>{escape(subtitle)}</p>"]

    def verdict(self, good: bool, headline: str, details: Iterable[str]) -> None:
        lines = "".join(f"<p>{escape(detail)}</p>" for detail in details)
        self._parts.append(f"<div class='verdict {'good' if good else 'bad'}'><b>{escape(headline)}</b>{lines}</div>")

    def heading(self, text: str, minor: bool = False) -> None:
        self._parts.append(f"<h{2 + minor}>{escape(text)}</h{2 + minor}>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p class=sub>{escape(text)}</p>")

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row("td", cells) for cells in rows)
        self._parts.append(f"<div class=scroll><table>{row('th', headers)}{body}</table></div>")

    def chart(
        self, traces: Sequence[dict[str, Any]], y_title: str, x_title: str, height: int = 280, **layout: Any
    ) -> None:
        def axis(title: str) -> dict[str, Any]:
            return {
                "title": {"text": escape(title)},
                "gridcolor": "#eef0f3",
                "zeroline": False,
                "automargin": True,
            }

        values = [value for trace in traces for value in trace["y"] if isinstance(value, float)]
        low, high = min(values, default=0.0), max(values, default=0.0)
        steady = {"range": [low - abs(low) / 50, high + abs(low) / 50]} if high - low < abs(low) / 1e6 else {}
        figure = {
            "data": list(traces),
            "layout": {
                "height": height,
                "margin": {"l": 70, "r": 10, "t": 30, "b": 45},
                "font": {"family": "system-ui, sans-serif", "size": 13},
                "xaxis": axis(x_title),
                "yaxis": axis(y_title) | steady,
                "showlegend": True,
                "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
                "hovermode": "x unified",
                **layout,
            },
            "config": _CONFIG,
        }
        name, data = (
            f"chart{len(self._parts)}",
            json.dumps(figure, separators=(",", ":")).replace("<", "\\u003c"),
        )
        self._parts.append(f"<div id={name}></div><script>Plotly.newPlot('{name}', {data})</script>")

    def save(self, path: Path) -> None:
        plotly = (resources.files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
        head = (
            '<meta charset=utf-8><meta name=viewport content="width=device-width, initial-scale=1">'
            f'<meta http-equiv=Content-Security-Policy content="{_POLICY}"><link rel=icon href="data:,">'
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style><script>{plotly}</script>"
        )
        body = "\n".join(self._parts)
        path.write_text(f"<!doctype html><html lang=en><head>{head}</head><body>{body}</body></html>", encoding="utf-8")
