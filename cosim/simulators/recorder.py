"""The recorder as a mosaik simulator."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from cosim.recording.journal import to_parquet
from cosim.recording.recorder import Recorder
from cosim.simulators.base import MAIN, Inputs, ScenarioSimulator, merged, seen


class RecorderSimulator(ScenarioSimulator):
    model = "Recorder"
    attributes: ClassVar = ["signals", "setpoints_kw", "events"]

    def prepare(
        self,
        out: str | Path | None = None,
        mode: str = "model",
        recorder: Recorder | None = None,
        on_step: Callable[[int, dict[str, Any]], None] | None = None,
        **options: Any,
    ) -> None:
        """Takes a folder `out` and the `mode` to note there; or a `recorder` that its owner closes."""
        super().prepare(**options)
        self._owned = recorder is None
        self._recorder = recorder or Recorder(self.scenario, out, mode)
        self._on_step = on_step

    def advance(self, step: int, inputs: Inputs) -> None:
        self._recorder.finish_row(seen(inputs, "setpoints_kw"))
        for events in inputs.get(MAIN, {}).get("events", {}).values():
            self._recorder.add_events(step, events or [])
        if step < self.scenario.steps:
            signals = merged(inputs, "signals")
            self._recorder.begin_row(signals)
            if self._on_step:
                self._on_step(step, signals)

    def finalize(self) -> None:
        if self._owned:
            self._recorder.finish_row({})
            self._recorder.close()
            to_parquet(self._recorder.folder)
