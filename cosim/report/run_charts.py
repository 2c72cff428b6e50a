"""Charts of a run's signals over time, thinned so that a page's size does not grow with the run."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from cosim.recording.run import Run
from cosim.report.page import Page, line, thin_out

#: Each part keeps its own ends and extremes, so a run of many small parts is thinned twice.
_MOST_POINTS = 1600


class Line(NamedTuple):
    label: str
    signal: str | float | pd.Series  #: its name, a constant, or values that are thinned already
    colour: str
    dash: str = "solid"


def outline(
    run: Run, signals: list[str], derive: Callable[[pd.DataFrame], pd.DataFrame] = lambda part: part
) -> dict[str, pd.Series]:
    """`derive` makes other columns of each part of the run."""
    parts = [
        {name: thin_out(values, run.steps) for name, values in derive(each).items()} for each in run.parts(signals)
    ]
    wholes = {name: pd.concat([part[name] for part in parts]) for name in parts[0]}
    return {name: thin_out(whole, len(whole)) if len(whole) > _MOST_POINTS else whole for name, whole in wholes.items()}


class Charts:
    """A section's heading appears with the first thing under it."""

    def __init__(self, page: Page, run: Run) -> None:
        self._page, self._run, self._recorded = page, run, set(run.columns)
        self._section = ""

    def section(self, title: str) -> None:
        self._section = title

    @property
    def page(self) -> Page:
        if self._section:
            self._page.heading(self._section)
        self._section = ""
        return self._page

    def has(self, signal: str) -> bool:
        return signal in self._recorded

    def add(self, title: str, y_title: str, lines: Sequence[Line]) -> None:
        """Signals that the run lacks are left out."""
        run = self._run
        names = [each.signal for each in lines if isinstance(each.signal, str) and self.has(each.signal)]
        known = outline(run, list(dict.fromkeys(names))) if names else {}
        if not (known or any(isinstance(each.signal, pd.Series) for each in lines)):
            return
        ends = pd.Timestamp(run.start) + pd.to_timedelta([0, (run.steps - 1) * run.info["scenario"]["step"]], "s")
        traces = []
        for label, signal, colour, dash in lines:
            values = known.get(signal) if isinstance(signal, str) else signal
            if values is not None:
                values = values if isinstance(values, pd.Series) else pd.Series(values, ends)
                traces.append(line(label, values.tz_convert(run.start.tzinfo), colour, dash, run.steps))
        self.page.heading(title, minor=True)
        self.page.chart(traces, y_title, f"Simulated time ({run.start:%Z})")
