"""The agents' task, from the `scheduler:`, `trust:` and `reserves:` sections."""

import math
from collections.abc import Mapping
from datetime import datetime

from cosim.agents.task import Group, Memories, ReserveRules, Task
from cosim.agents.trust.ledger import TrustRules
from cosim.errors import InputError
from cosim.recording.memories import read_memories
from cosim.scenario.agent_settings import SchedulerSettings
from cosim.scenario.built_in import figures_of, kind_of, unit_figures_of
from cosim.scenario.document import Document
from cosim.scenario.groups import group_of, resolve_groups, units_named
from cosim.scenario.products import resolve_products
from cosim.scenario.settings import ScenarioSettings
from cosim.scenario.units import SeriesUnitSettings
from grid_models.profile import Profile
from hil.spec import RigSpec

_LONGEST_RESPONSE_S = _SILENT_S = 5.0
#: Half of a deviation is then taken up in a step, which stays stable with two steps of delay.
_SHORTEST_RESPONSE_STEPS = 1.5


def resolve_task(
    document: Document, settings: ScenarioSettings, rig: RigSpec, series: Mapping[str, Profile], start: datetime
) -> Task:
    scheduler, units, trust = settings.scheduler or SchedulerSettings(type=""), rig.units, settings.trust
    kind = kind_of(scheduler.type)
    top = resolve_groups(document, settings, units) if kind.grouped else group_of("", list(units), units)
    forecasts = scheduler.forecasts or (str(scheduler.demand),)

    def forecast_of(name: str) -> tuple[Profile, float] | None:
        meter = settings.units[name]
        if not isinstance(meter, SeriesUnitSettings):
            return None
        forecast = series.get(str(meter.forecast or (meter.series if units[name].dispatchable else None)))
        return (forecast, meter.gain) if forecast else None

    return Task(
        start=start,
        step_s=rig.step_s,
        period_s=scheduler.period,
        horizon=scheduler.horizon,
        seed=settings.seed,
        specs={name: unit.spec for name, unit in units.items() if unit.spec and unit.dispatchable},
        heat_demand_kw={name: unit.heat_demand_kw for name, unit in units.items()},
        safe_kw={name: unit.safe_kw for name, unit in units.items()},
        meters={name: forecast_of(name) for name, unit in units.items() if not unit.dispatchable},
        points={name: ".".join(unit.points["p_kw"]) for name, unit in units.items() if "p_kw" in unit.points},
        demand_kw=series.get(str(scheduler.demand)),
        forecasts_kw=tuple(series[name] for name in forecasts if name in series),
        fallback=scheduler.fallback,
        top=top,
        trust=TrustRules(trust.estimator, trust.memory, trust.forecast_memory, trust.nearest),
        reserves=_reserves(document, settings, scheduler, rig),
        earlier=_earlier(document, settings, scheduler, top),
        figures=figures_of(scheduler),
        unit_figures=unit_figures_of(scheduler),
        duration_s=settings.duration or 0.0,
        suns={name: sun for name, unit in units.items() if unit.dispatchable and (sun := forecast_of(name))},
        products=resolve_products(document, settings, series),
        pays=kind.auctions,
        silent_for_s=(_SILENT_S * kind.watches if scheduler.silent_for is None else scheduler.silent_for) or math.inf,
    )


def _reserves(
    document: Document, settings: ScenarioSettings, scheduler: SchedulerSettings, rig: RigSpec
) -> ReserveRules | None:
    section, period_s = settings.reserves, scheduler.period
    if section is None:
        return None
    if scheduler.demand is None and not document.is_faulty("scheduler"):
        document.add(("reserves",), "balancing needs a `scheduler` with a `demand` to meet; add one")
    names = [
        name
        for name, unit in rig.units.items()
        if unit.dispatchable and not unit.request and unit.spec and unit.spec.is_generator
    ]
    if section.units is not None:
        path = ("reserves", "units")
        chosen = [each for name in section.units for each in units_named(document, settings, path, name)]
        for name in (each for each in chosen if each not in names):
            document.add(path, f"{name} cannot balance, as only a diesel set or CHP without `request` can; take it out")
        names = chosen
    if not names and not document.is_faulty("reserves") and not document.is_faulty("units"):
        document.add(("reserves",), "there is no diesel set or CHP that could balance; add one, or remove this section")
    if (section.within or 0) > period_s:
        document.add(("reserves", "within"), f"must not be longer than the scheduler's period of {period_s:g} s")
    return ReserveRules(
        least_kw=(section.up_kw, section.down_kw),
        window_s=section.window or 2 * period_s,
        within_s=section.within or min(max(period_s / 5, rig.step_s), period_s),
        response_s=section.response
        or max(min(_LONGEST_RESPONSE_S, period_s / 10), _SHORTEST_RESPONSE_STEPS * rig.step_s),
        deadband_kw=section.deadband_kw,
        scheduled=section.schedule,
        standby=section.standby,
        units=frozenset(names),
    )


def _earlier(document: Document, settings: ScenarioSettings, scheduler: SchedulerSettings, top: Group) -> Memories:
    path = ("trust", "from")
    if settings.trust.earlier is None:
        return Memories()
    try:
        record = read_memories(document.file_at(path, settings.trust.earlier))
    except InputError as error:
        document.add(path, str(error))
        return Memories()
    if strangers := [name for name in record.units if name not in settings.units]:
        document.note(path, f"its experiences with {', '.join(strangers[:5])} are not used: there is no such unit here")
    same = (record.period_s, record.groups) == (scheduler.period, [group.name for group in top.walk()])
    if record.forecasts and not same:
        document.note(path, "its experiences with forecasts are not used: the period or the groups differ")
    return record.memories(with_forecasts=same)
