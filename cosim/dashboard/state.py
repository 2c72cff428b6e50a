"""What the dashboard knows of the run."""

import json
import math
from collections import deque
from pathlib import Path
from typing import Any

from cosim.recording.names import EVENTS

_HISTORY_ROWS, _MOST_EVENTS, _EVENT_BYTES = 240, 40, 2**17


class State:
    def __init__(self, about: dict[str, Any]) -> None:
        self.about = about
        self.folder: Path | None = None
        self.row: dict[str, Any] = {}
        self.ended: dict[str, Any] | None = None
        self._history: deque[list[Any]] = deque(maxlen=_HISTORY_ROWS)
        self._owners = {"grid", "clock", "scheduler", *(name for name, *_ in (*about["units"], *about["devices"]))}

    def take(self, row: dict[str, Any]) -> None:
        signals = row["signals"] = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in row["signals"].items()
        }
        units = [[signals.get(f"{name}.{key}") for key in ("p_set_kw", "p_kw")] for name, *_ in self.about["units"]]
        self._history.append([row["latest_ms"], units])
        self.row = row

    def for_page(self) -> dict[str, Any]:
        row = self.row
        signals = {name: v for name, v in row.get("signals", {}).items() if name.partition(".")[0] in self._owners}
        return row | {"signals": signals, "history": list(self._history), "events": self._events(), "ended": self.ended}

    def _events(self) -> list[dict[str, Any]]:
        """The newest first. Those of the guard come in floods, and yield to the others."""
        try:
            with (self.folder or Path("/")).joinpath(EVENTS).open("rb") as file:
                skipped = file.seek(max(file.seek(0, 2) - _EVENT_BYTES, 0))
                events = [json.loads(line) for line in file.read().split(b"\n")[bool(skipped) : -1]][::-1]
        except (OSError, ValueError):
            return []
        kept = sorted(sorted(range(len(events)), key=lambda at: events[at]["kind"] == "guard")[:_MOST_EVENTS])
        return [{key: events[at][key] for key in ("time", "kind", "message")} for at in kept]
