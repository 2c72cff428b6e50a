"""A run from start to end. Whatever happens in between, the units are made safe and the record is closed."""

import gc
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from cosim.agents.dispatcher import Dispatcher
from cosim.dashboard.feed import Feed
from cosim.errors import RunError
from cosim.grid_step import GridStep
from cosim.interrupts import outside_event_loop, stop_on_signals
from cosim.options import RunOptions, make_rig
from cosim.recording.completion import conclude
from cosim.recording.memories import write_memories
from cosim.recording.names import EMERGENCY_STOP
from cosim.recording.recorder import Recorder, require_free
from cosim.recording.run import Run
from cosim.recording.summary import Ending
from cosim.remote.oversight import require_served
from cosim.remote.rigs import SplitRig
from cosim.scenario.loading import load_scenario
from cosim.scenario.resolved import Scenario
from cosim.world import OnStep, make_dispatcher, run_world
from hil.clock import now
from hil.errors import RigError, Stopped, Tripped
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
    emergency_stop: threading.Event | None = None,
    dashboard: bool | int = False,
) -> Run:
    """Run a scenario into the folder `out`, by default a new one under `runs/`.

    Raises InputError or RunError if it cannot start. Once started it returns a `Run`, also after
    Ctrl-C, a trip or a failure, and `Run.ok` says whether all went well. Any thread may set
    `emergency_stop`. `dashboard` is True or a port; its address goes to standard error.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    remote, options = scenario.settings.remote, RunOptions(mode, arm, speed)
    rig = SplitRig(scenario, options) if remote.rig else make_rig(scenario, options)
    rig.emergency = emergency_stop or rig.emergency
    try:  # a missing part, or a class that cannot be created, must fail before a device is touched
        require_served(scenario)
        dispatcher = None if remote.agents else make_dispatcher(scenario, rig)
        return run_on(scenario, rig, dispatcher, out, on_step, on_event, dashboard)
    finally:
        if isinstance(rig, SplitRig):
            rig.hang_up()


def run_on(
    scenario: Scenario,
    rig: Rig,
    dispatcher: Dispatcher | None,
    out: str | Path | None,
    on_step: OnStep | None = None,
    on_event: Callable[[dict[str, Any]], None] | None = None,
    dashboard: bool | int = False,
    facts: Mapping[str, Any] | None = None,
) -> Run:
    solver = GridStep(scenario)
    require_free(out)
    with stop_on_signals(rig.stop, rig.hurry, rig.emergency):
        with ExitStack() as helpers:
            feed = helpers.enter_context(closing(Feed(scenario, rig, solver, dashboard))) if dashboard else None
            try:
                rig.open()
                own = {
                    "mode": rig.mode,
                    "armed": rig.armed,
                    "grid_guard": bool(rig.screen),
                    "speed": rig.speed or "max",
                }
                facts = {**own, "engine": solver.engine.name, **(facts or {})}
                recorder = Recorder(scenario, out, facts["mode"], facts, on_event)
            except BaseException as error:
                rig.close()
                if isinstance(error, RigError):
                    raise RunError(str(error)) from error
                raise
            rig.emergency_file = recorder.folder.absolute() / EMERGENCY_STOP
            with closing(recorder):
                on_step = feed.attach(recorder.folder, on_step) if feed else on_step
                ending = _step_and_make_safe(scenario, rig, solver, dispatcher, recorder, on_step)
                with suppress(OSError):  # a full disk shows when the folder is finished
                    if dispatcher:
                        write_memories(recorder.folder, scenario.task, dispatcher.memories())
            if feed:
                feed.end(ending)
        return conclude(recorder.folder, ending)


def _step_and_make_safe(
    scenario: Scenario,
    rig: Rig,
    solver: GridStep,
    dispatcher: Dispatcher | None,
    recorder: Recorder,
    on_step: OnStep | None,
) -> Ending:
    status, failure = "completed", ""
    try:
        with _tuned_for_short_steps(len(scenario.rig.units)):
            outside_event_loop(lambda: run_world(scenario, rig, solver, dispatcher, recorder, on_step))
    except Stopped:
        status = "interrupted"
    except Tripped:
        pass
    except RigError as error:
        rig.note_failure(str(error))
    except OSError as error:
        status, failure = "failed", f"the recording failed: {error.strerror or error}"
    finally:
        rig.settle()  # from here on Ctrl-C means "hurry"
        wall_s = now() - rig.clock.start_s
        try:
            with suppress(OSError):
                recorder.finish_row(rig.setpoints_kw())
            rig.announce_closing()
            recorder.add_events(recorder.rows, rig.take_events())
        finally:
            unsafe = rig.close()
            recorder.add_events(recorder.rows, rig.take_events())
    trip = rig.tripped.reason if rig.tripped else None
    return Ending("tripped" if trip else status, failure, trip, wall_s, rig.unreachable, unsafe)


#: That live for one step, and should not start a collection.
_OBJECTS_PER_UNIT = 20
_thread_pools = cache(ThreadpoolController)


@contextmanager
def _tuned_for_short_steps(units: int) -> Iterator[None]:
    """A full collection through the libraries' objects would cost several steps, as would a busy planner's turns.

    So would linear algebra in several threads, which wait for a core that a helper is using.
    """
    interval_s, thresholds = sys.getswitchinterval(), gc.get_threshold()
    gc.set_threshold(thresholds[0] and thresholds[0] + _OBJECTS_PER_UNIT * units, *thresholds[1:])
    sys.setswitchinterval(min(interval_s, 2e-4))
    gc.freeze()
    try:
        with _thread_pools().limit(limits=1):
            yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval_s)
