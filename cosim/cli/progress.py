"""Progress on standard error: a bar in a terminal, and now and then a line in a log."""

import time
from contextlib import suppress
from types import TracebackType
from typing import Self

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from cosim.cli.common import console, say

_BAR_PERIOD_S, _LINE_PERIOD_S = 0.25, 10.0


class ProgressView:
    """Drawn by the caller's thread between steps: a drawing thread would delay the start of a step."""

    def __init__(self, title: str) -> None:
        self._title, screen = title, console(stderr=True)
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=20),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            TextColumn("{task.fields[detail]}", markup=False),
        )
        self._bar = Progress(
            *columns, console=screen, auto_refresh=False, transient=True, disable=not screen.is_terminal
        )
        self._task = self._bar.add_task(title, total=None, detail="")
        self._period_s = _BAR_PERIOD_S if screen.is_terminal else _LINE_PERIOD_S
        self._due_s = time.monotonic() + (0 if screen.is_terminal else 1.0)

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if not self._bar.disable:
            with suppress(OSError):
                self._bar.stop()

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due_s

    def show(self, done: int, total: int, detail: str = "") -> None:
        if not self.due:
            return
        self._due_s = time.monotonic() + self._period_s
        if self._bar.disable:
            say(f"{self._title}: {100 * done // total} % {detail}".rstrip(), stderr=True)
        else:
            with suppress(OSError):
                self._bar.update(self._task, completed=done, total=total, detail=detail, refresh=True)
