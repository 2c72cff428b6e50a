"""The mosaik world of a run."""

import asyncio
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

from mosaik.async_scenario import AsyncWorld

from cosim.agents.dispatcher import Dispatcher
from cosim.agents.observer import Wiring
from cosim.agents.planner import Patience, PlanSource
from cosim.grid_step import GridStep
from cosim.recording.recorder import Recorder
from cosim.remote.agreement import link_timeout_s, terms_of
from cosim.remote.oversight import overseen
from cosim.scenario.resolved import Scenario
from hil.rig import Rig

OnStep = Callable[[int, dict[str, Any]], None]

_SIMULATORS: Any = {
    name: {"python": f"cosim.simulators.{name.lower()}:{name}Simulator"}
    for name in ("Rig", "Series", "Grid", "Agents", "Recorder", "Bundle")
}
#: The share of a step for which it waits for a plan. A later plan is taken up when it is ready.
_PLAN_PATIENCE = 0.5
#: While it waits, it does not look for an emergency stop.
_LONGEST_WAIT_S = 0.2
_SHORTEST_DEADLINE_S = 5.0


def make_dispatcher(scenario: Scenario, rig: Rig, plans: PlanSource | None = None) -> Dispatcher:
    if plans:
        return Dispatcher(scenario.task, plans, _wiring(rig))
    return scenario.dispatcher(patience_of(scenario, rig), _wiring(rig))


def run_world(
    scenario: Scenario,
    rig: Rig,
    solver: GridStep,
    dispatcher: Dispatcher | None,
    recorder: Recorder,
    on_step: OnStep | None,
) -> None:
    """One tick is one step. A last tick sends the final setpoints and waits out the final step."""
    remote, patience = scenario.settings.remote, patience_of(scenario, rig)
    served = {name: {"connect": at} for name, at in (("Grid", remote.grid), ("Agents", remote.agents)) if at}
    told = {
        "patience": (patience.step_s, patience.deadline_s),
        "wiring": astuple(_wiring(rig)),
        "steps": scenario.steps,
    }

    bundled: dict[str, Any] = {
        "Series": {},
        "Grid": {"solver": solver},
        "Agents": {"dispatcher": dispatcher, "steps": scenario.steps},
        "Recorder": {"recorder": recorder, "on_step": on_step},
    }
    options = bundled | {"Rig": {"rig": rig}, "Bundle": bundled}

    async def build_and_run() -> None:
        settings: Any = {"time_resolution": scenario.step_s, "cache": False, "skip_greetings": True}
        async with AsyncWorld(_SIMULATORS | served, configure_logging=False, **settings) as world:

            async def start(name: str, model: str) -> Any:
                own = told | {"terms": terms_of(scenario)} if name in served else options[name] | {"scenario": scenario}
                return await getattr(await world.start(name, **own), model)()

            units = await start("Rig", "Rig")
            if served:
                models = {"Series": "AllSeries", "Grid": "Grid", "Agents": "Agents", "Recorder": "Recorder"}
                series, grid, agents, record = [await start(*each) for each in models.items()]
                world.connect(units, grid, ("signals", "units"))
                world.connect(units, record, "signals", "setpoints_kw", "events")
                world.connect(series, record, "signals")
                world.connect(grid, record, "signals", "events")
                world.connect(agents, record, "signals", "events")
                sources = [grid, series, agents]
            else:
                sources = [agents := await start("Bundle", "Bundle")]
            world.connect(units, agents, ("signals", "units"), "setpoints_kw", ("events", "unit_events"))
            world.connect(agents, units, "requests_kw", time_shifted=True, initial_data={"requests_kw": {}})
            for source in sources:
                world.connect(source, units, ("signals", "results"), time_shifted=True, initial_data={"signals": {}})
            await world.run(until=scenario.steps + 1, print_progress=False)

    if not served:
        return asyncio.run(build_and_run())
    longest_s = link_timeout_s(scenario) + (patience.deadline_s if remote.agents and patience.step_s is None else 0)
    where = " or ".join(f"the {name.lower()} at {each['connect']}" for name, each in served.items())
    return asyncio.run(overseen(build_and_run(), rig, lambda: recorder.rows, longest_s, where))


def patience_of(scenario: Scenario, rig: Rig) -> Patience:
    """Models always wait for their plan, so that their numbers do not depend on the PC's speed."""
    deadline_s = scenario.settings.scheduler.deadline if scenario.settings.scheduler else None
    if rig.speed is None or rig.mode == "model":
        return Patience(None, deadline_s or Patience.deadline_s, rig.stop)
    period_s = max(scenario.task.period_s / rig.speed, _SHORTEST_DEADLINE_S)
    return Patience(
        min(_PLAN_PATIENCE * scenario.step_s / rig.speed, _LONGEST_WAIT_S), deadline_s or period_s, rig.stop
    )


def _wiring(rig: Rig) -> Wiring:
    """In `model` mode a reading's age is in simulated time."""
    modelled = rig.mode == "model"
    return Wiring(rig.armed or modelled, 1.0 if modelled else rig.speed or 0.0, not modelled)
