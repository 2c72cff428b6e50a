"""The mosaik world of a run."""

import asyncio
from collections.abc import Callable
from typing import Any

from mosaik.async_scenario import AsyncWorld

from cosim.agents.dispatcher import Dispatcher
from cosim.agents.observer import Wiring
from cosim.agents.planner import Patience, PlanSource
from cosim.grid_step import GridStep
from cosim.recording.recorder import Recorder
from cosim.scenario.resolved import Scenario
from hil.rig import Rig

OnStep = Callable[[int, dict[str, Any]], None]

_SIMULATORS: Any = {
    name: {"python": f"cosim.simulators:{name}Simulator"} for name in ("Rig", "Series", "Grid", "Agents", "Recorder")
}
#: The share of a step for which it waits for a plan. A later plan is taken up when it is ready.
_PLAN_PATIENCE = 0.5
#: While it waits, it does not look for an emergency stop.
_LONGEST_WAIT_S = 0.2
_SHORTEST_DEADLINE_S = 5.0


def make_dispatcher(scenario: Scenario, rig: Rig, plans: PlanSource | None = None) -> Dispatcher:
    """In `model` mode a reading's age is in simulated time."""
    modelled = rig.mode == "model"
    wiring = Wiring(rig.armed or modelled, 1.0 if modelled else rig.speed or 0.0, not modelled)
    return (
        Dispatcher(scenario.task, plans, wiring) if plans else scenario.dispatcher(patience_of(scenario, rig), wiring)
    )


def run_world(
    scenario: Scenario, rig: Rig, solver: GridStep, dispatcher: Dispatcher, recorder: Recorder, on_step: OnStep | None
) -> None:
    """One tick is one step. A last tick sends the final setpoints and waits out the final step."""

    async def build_and_run() -> None:
        settings: Any = {"time_resolution": scenario.step_s, "cache": False, "skip_greetings": True}
        async with AsyncWorld(_SIMULATORS, configure_logging=False, **settings) as world:

            async def start(name: str, model: str, **options: Any) -> Any:
                return await getattr(await world.start(name, scenario=scenario, **options), model)()

            units = await start("Rig", "Rig", rig=rig)
            series = await start("Series", "AllSeries")
            grid = await start("Grid", "Grid", solver=solver)
            agents = await start("Agents", "Agents", dispatcher=dispatcher, steps=scenario.steps)
            record = await start("Recorder", "Recorder", recorder=recorder, on_step=on_step)

            world.connect(units, grid, ("signals", "units"))
            world.connect(units, agents, ("signals", "units"), "setpoints_kw", ("events", "unit_events"))
            world.connect(agents, units, "requests_kw", time_shifted=True, initial_data={"requests_kw": {}})
            for source in (grid, series, agents) if scenario.rig.servers or scenario.rig.safety.limits else (grid,):
                world.connect(source, units, ("signals", "results"), time_shifted=True, initial_data={"signals": {}})
            world.connect(units, record, "signals", "setpoints_kw", "events")
            world.connect(series, record, "signals")
            world.connect(grid, record, "signals", "events")
            world.connect(agents, record, "signals", "events")
            await world.run(until=scenario.steps + 1, print_progress=False)

    asyncio.run(build_and_run())


def patience_of(scenario: Scenario, rig: Rig) -> Patience:
    """Models always wait for their plan, so that their numbers do not depend on the PC's speed."""
    deadline_s = scenario.settings.scheduler.deadline if scenario.settings.scheduler else None
    if rig.speed is None or rig.mode == "model":
        return Patience(None, deadline_s or Patience.deadline_s, rig.stop)
    period_s = max(scenario.task.period_s / rig.speed, _SHORTEST_DEADLINE_S)
    return Patience(
        min(_PLAN_PATIENCE * scenario.step_s / rig.speed, _LONGEST_WAIT_S), deadline_s or period_s, rig.stop
    )
