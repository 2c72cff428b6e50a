"""A run from start to end. Whatever happens in between, the units are made safe and the record is closed."""

import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.errors import RunError
from cosim.grid_step import GridStep
from cosim.interrupts import outside_event_loop, stop_on_signals
from cosim.options import RunOptions, make_rig
from cosim.recording.recorder import Recorder, require_free
from cosim.recording.run import Run
from cosim.recording.summary import Ending, summarise
from cosim.report.run_report import write_run_report
from cosim.scenario.loading import load_scenario
from cosim.scenario.resolved import Scenario
from cosim.world import OnStep, run_world
from hil.clock import now
from hil.errors import RigError, Stopped
from hil.rig import Rig
from hil.spec import Mode


def run(
    scenario: Scenario | str | Path,
    *,
    mode: Mode = "model",
    arm: bool = False,
    speed: float | str | None = None,
    out: str | Path | None = None,
    on_step: OnStep | None = None,
    on_event: Callable[[dict[str, Any]], None] | None = None,
) -> Run:
    """Run a scenario into the folder `out`, by default a new one under `runs/`.

    Raises InputError or RunError if it cannot start. Once started it returns a `Run`, also after
    Ctrl-C or a failure, and `Run.ok` says whether all went well.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    solver = GridStep(scenario)
    rig = make_rig(scenario, RunOptions(mode, arm, speed))
    scenario.scheduler()  # a class that cannot be created must fail before a device is touched
    require_free(out)
    with stop_on_signals(rig.stop, rig.hurry):
        try:
            rig.open()
            facts = {"armed": rig.armed, "speed": rig.speed or "max", "engine": solver.engine.name}
            recorder = Recorder(scenario, out, mode, facts, on_event)
        except BaseException as error:
            rig.close()
            if isinstance(error, RigError):
                raise RunError(str(error)) from error
            raise
        try:
            ending = _step_and_make_safe(scenario, rig, solver, recorder, on_step)
        finally:
            recorder.close()
        summarise(Run(recorder.folder), scenario, ending)
        result = Run(recorder.folder)
        write_run_report(result)
    return result


def _step_and_make_safe(
    scenario: Scenario, rig: Rig, solver: GridStep, recorder: Recorder, on_step: OnStep | None
) -> Ending:
    status, failure = "completed", ""
    gc.freeze()  # a full collection through the libraries' objects would cost several steps
    try:
        outside_event_loop(lambda: run_world(scenario, rig, solver, recorder, on_step))
    except Stopped:
        status = "interrupted"
    except (RigError, OSError) as error:
        status, failure = "failed", str(error)
    finally:
        gc.unfreeze()
        rig.stop.set()  # from here on Ctrl-C means "hurry"
        wall_s = now() - rig.clock.start_s
        try:
            recorder.finish_row(rig.setpoints_kw())
            recorder.add_events(recorder.rows, [*rig.take_events(), *rig.closing_news()])
        finally:
            unsafe = rig.close()
            recorder.add_events(recorder.rows, rig.take_events())
    return Ending(status, failure, wall_s, rig.unreachable, unsafe)
