"""A recorded run once more, without its devices."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.agents.interface import Problem, Scheduler
from cosim.agents.planner import Plan, PlanError, make_plan
from cosim.errors import InputError, Mistake
from cosim.options import resolve_speed, screen_for
from cosim.recording.checksums import changed_since_the_run
from cosim.recording.names import INPUTS
from cosim.recording.run import Run, load_run
from cosim.runner import run_on
from cosim.scenario.loading import load_scenario
from cosim.scenario.resolved import Scenario
from cosim.world import OnStep, make_dispatcher, patience_of
from hil.rig import Rig
from hil.tape import Tape
from scenarios import FILE_NAME

#: Another machine's arithmetic may differ in the last digits.
_SAME_KW = 1e-9


@dataclass(frozen=True)
class Replay:
    run: Run  #: the new folder
    steps: int  #: that were compared
    differing_steps: int
    first_difference: dict[str, Any] | None  #: `step`, `time`, `unit`, `recorded_kw` and `replayed_kw`
    changed: list[str]  #: the files and signals that are no longer as the run wrote them
    open_loop: list[str]  #: the recorded signals that would have answered the other setpoints

    @property
    def identical(self) -> bool:
        return self.first_difference is None


def replay(
    run: Run | str | Path,
    *,
    out: str | Path | None = None,
    speed: float | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_step: OnStep | None = None,
) -> Replay:
    """Feed a run's readings through the same logic, into the folder `out`. No socket is opened.

    A scheduler of the user's own is imported from the run folder, and so runs its code.
    """
    recorded = run if isinstance(run, Run) else load_run(run)
    if out is not None and Path(out).resolve().is_relative_to(recorded.path.resolve() / INPUTS):
        raise InputError(f"{out} lies among the run's inputs; choose another folder")
    scenario, info = _scenario(recorded, overrides or {}), recorded.info
    changed, events = (
        changed_since_the_run(recorded.path, recorded.summary["status"] != "unfinished"),
        _events(recorded, scenario),
    )
    tape = Tape(_rows(recorded), [each for each in events if "arrived" in each], resolve_speed(speed, "max"))
    mode, pace = info.get("recorded_mode", info["mode"]), None if info["speed"] == "max" else info["speed"]
    rig = Rig(scenario.rig, mode, info["armed"], pace, screen_for(scenario, info["grid_guard"]), tape)
    planner = None
    if scheduler := scenario.scheduler():
        timed = not any(key.partition(".")[0] == "scheduler" for key in overrides or {})
        overdue = {each["step"]: each["message"] for each in events if each.get("overdue") and timed}
        planner = _PlansAsRecorded(scheduler, tape if timed else None, overdue, patience_of(scenario, rig).deadline_s)
    facts = {"mode": "replay", "recorded_mode": mode, "replay_of": str(recorded.path)}
    replayed = run_on(scenario, rig, make_dispatcher(scenario, rig, planner), out, on_step, facts=facts)
    return _compared(recorded, replayed, scenario, changed)


class _PlansAsRecorded:
    """Each plan arrives in the step in which it did, however long it takes now."""

    def __init__(self, scheduler: Scheduler, tape: Tape | None, overdue: Mapping[int, str], deadline_s: float) -> None:
        self._scheduler, self._tape, self._overdue, self._deadline_s = scheduler, tape, overdue, deadline_s
        self._problem: Problem | None = None

    @property
    def busy(self) -> bool:
        return self._problem is not None

    def request(self, problem: Problem) -> None:
        self._problem = replace(problem, deadline_s=self._deadline_s)

    def collect(self) -> Plan | None:
        if self._problem is None or (self._tape and self._tape.row.get("scheduler.planning")):
            return None
        problem, self._problem = self._problem, None
        if self._tape and self._tape.step in self._overdue:
            raise PlanError(self._overdue[self._tape.step].partition(": ")[2], overdue=True)
        return make_plan(self._scheduler, problem)


def _scenario(recorded: Run, overrides: Mapping[str, Any]) -> Scenario:
    file = recorded.path / INPUTS / FILE_NAME
    if not file.is_file():
        raise InputError(f"{recorded.path} has no {INPUTS}/{FILE_NAME}, which a replay needs; record the run again")
    if not recorded.steps:
        raise InputError(f"{recorded.path} has no steps to replay")
    for key in overrides.keys() & {"start", "step"}:
        raise InputError(
            Mistake("the readings belong to their times, so a replay cannot change this", "--set", key=key)
        )
    if recorded.info["scenario"].get("remote", {}).get("host") and "remote" not in overrides:
        raise InputError(f"{recorded.path} lacks its hosts' private data; to plan without it, add --set remote=null")
    scenario = load_scenario(file, {**overrides, "remote": None})
    needed = ["clock.lateness_ms", "clock.overrun"]
    if recorded.info.get("recorded_mode", recorded.info["mode"]) != "model":
        points = map(".".join, scenario.rig.without_recordings().recorded_points())
        needed += [f"{point}{ending}" for point in points for ending in ("", ".quality", ".age_ms")]
    if missing := sorted(set(needed) - set(recorded.columns)):
        raise InputError(f"{recorded.path} has no readings of {missing[0]}; a replay can only use what was recorded")
    return replace(scenario, name=recorded.info["name"], most_steps=recorded.steps)


def _rows(recorded: Run) -> Iterator[dict[str, Any]]:
    for part in recorded.parts(recorded.columns):
        for row in part.to_numpy(object, na_value=None):
            yield dict(zip(recorded.columns, row, strict=True))


def _events(recorded: Run, scenario: Scenario) -> list[dict[str, Any]]:
    """Those that the loop cannot bring about again by itself."""
    found = []
    for event in recorded.event_lines():
        if "arrived" in event or event.get("overdue"):
            time_s = (pd.Timestamp(event.pop("time")) - pd.Timestamp(scenario.start)).total_seconds()
            step, _ = event.pop("step"), event.pop("mode")
            found.append(event | ({"step": step} if event.get("overdue") else {"time_s": time_s}))
    return found


def _compared(recorded: Run, replayed: Run, scenario: Scenario, changed: list[str]) -> Replay:
    columns = [f"{name}.p_set_kw" for name in scenario.task.specs if f"{name}.p_set_kw" in recorded.columns]
    then, now = (each.read(columns).iloc[: replayed.steps] for each in (recorded, replayed))
    differs = ~np.isclose(then.to_numpy(float), now.to_numpy(float), 0, _SAME_KW, equal_nan=True)
    first: dict[str, Any] | None = None
    if differs.any():
        step, column = map(int, np.argwhere(differs)[0])
        values = [None if pd.isna(each.iat[step, column]) else float(each.iat[step, column]) for each in (then, now)]
        first = {"step": step, "time": now.index[step].tz_convert(scenario.start.tzinfo).isoformat()}
        first |= {"unit": columns[column].partition(".")[0], "recorded_kw": values[0], "replayed_kw": values[1]}
    moved = [column.partition(".")[0] for column, any_ in zip(columns, differs.any(axis=0), strict=True) if any_]
    wired = replayed.info["recorded_mode"] != "model"
    open_loop = [
        f"{name}.{role}"
        for name in moved
        for role, (device, _) in scenario.rig.units[name].points.items()
        if role not in ("p_set_kw", "run") and (wired or device in scenario.rig.recordings)
    ]
    open_loop += map(".".join, scenario.rig.measuring_points() if moved and wired else ())
    return Replay(replayed, replayed.steps, int(differs.any(axis=1).sum()), first, changed, open_loop)
