"""The keys of `local-pricing`, resolved against the grid's topology."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandapower.topology

from cosim.agents.local_pricing.feeder import MARKET, Feeder, Place, Point
from cosim.agents.local_pricing.power_flow import PowerFlowCheck
from cosim.errors import suggest
from cosim.scenario.bindings import series_exists
from cosim.scenario.document import Document
from cosim.scenario.grid import ScenarioGrid
from cosim.scenario.settings import ScenarioSettings
from cosim.scenario.units import SeriesUnitSettings
from grid_models.gauges import gauges_for
from grid_models.grid import FEED_IN_SIGN, Grid
from grid_models.households import MINUTES_PER_DAY
from grid_models.profile import Profile
from hil.spec import RigUnit


def local_pricing_arguments(
    document: Document,
    settings: ScenarioSettings,
    units: Mapping[str, RigUnit],
    series: Mapping[str, Profile],
    scene: ScenarioGrid,
    start: datetime,
) -> dict[str, Any]:
    assert settings.scheduler
    scheduler, grid, target = settings.scheduler, scene.grid, settings.scheduler.target
    if scheduler.demand is not None:
        document.add(("scheduler", "demand"), "local-pricing balances the whole feeder; name its `target` instead")
    if target not in (None, "usual"):
        series_exists(document, settings, ("scheduler", "target"), target)
    points = _points(document, grid, scheduler.congestion)
    deepest = np.zeros(len(grid.bus_names), np.intp)
    for at, point in enumerate(points):
        deepest[point.buses] = at

    def place(name: str) -> Place:
        unit = settings.units[name]
        found = Place(int(deepest[grid.bus_positions.get(unit.bus, 0)]), unit.scale)
        if not isinstance(unit, SeriesUnitSettings):
            return found
        return replace(found, gain=unit.gain, series=series.get(str(unit.series)), usual=series.get(str(unit.forecast)))

    elements = [grid.element(table, index) for table in FEED_IN_SIGN for index in grid.net[table].index]
    households = np.array(
        [scene.households_kw is not None and each.table == "asymmetric_load" for each in elements], bool
    )
    elements_kw = np.tile([1e3 * each.p_mw for each in elements], (MINUTES_PER_DAY, 1))
    if scene.households_kw is not None:
        elements_kw[:, households] = scene.households_kw
    feeder = Feeder(
        points,
        {name: place(name) for name, unit in units.items() if unit.dispatchable},
        {name: place(name) for name, unit in units.items() if not unit.dispatchable},
        deepest[grid.net.bus.index.get_indexer([each.bus for each in elements])],
        elements_kw * [each.gain for each in elements],
        households,
        (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds(),
    )
    arguments: dict[str, Any] = {"feeder": feeder, "target": series.get(str(target), target)}
    if scheduler.power_flow and not scheduler.reference and not document.mistakes:
        placed = [settings.units[name] for name in (*feeder.units, *feeder.meters)]
        injections = [replace(grid.at_bus(unit.bus, unit.phase), gain=unit.scale) for unit in placed] + elements
        owners = dict(zip((f"bus.{name}" for name in grid.bus_names), deepest.tolist(), strict=True))
        owners |= {b.label: int(deepest[grid.net.bus.index.get_indexer(b.buses)].max()) for b in grid.branches}
        gauges = [gauge for gauge in gauges_for(grid, scene.limits, set()) if gauge.unit]
        q_per_p = np.array([each.q_per_p for each in injections])
        arguments["check"] = PowerFlowCheck(feeder, scene.engine_for(injections)[0], gauges, owners, q_per_p)
    return arguments


def _points(document: Document, grid: Grid, named: Mapping[str, Any]) -> list[Point]:
    """Below a branch is whatever loses its supply without it."""
    graph, sources = pandapower.topology.create_nxgraph(grid.net), set(grid.net.ext_grid.bus)
    branches = {branch.label: branch for branch in grid.branches}
    supplied, found = _supplied(graph, sources), list[tuple[str, float, np.ndarray]]()
    for name, keys in named.items():
        path = ("scheduler", "congestion", name)
        branch = branches.get(keys.at) or branches.get(f"line.{keys.at}") or branches.get(f"trafo.{keys.at}")
        if name == MARKET or "." in name:
            document.add(path, f"a point's name has no dot, and is not '{MARKET}'; choose another")
        elif branch is None:
            document.add(
                (*path, "at"), f"{grid.name} has no line or transformer '{keys.at}'; {suggest(keys.at, branches)}"
            )
        else:
            without = graph.copy()
            without.remove_edges_from(
                [edge for edge in graph.edges(branch.buses, keys=True) if edge[2] == (branch.table, branch.index)]
            )
            below = grid.net.bus.index.isin(supplied - _supplied(without, sources))
            if not below.any():
                document.add(
                    (*path, "at"), "no bus depends on it alone, so nothing lies below it; choose a radial branch"
                )
            elif twin := next((other for other, _, buses in found if (buses == below).all()), None):
                document.add((*path, "at"), f"{twin} is there too; remove one of the two")
            found.append((name, keys.limit_kw, below))
    points = [Point(MARKET, 0, math.inf, np.ones(len(grid.bus_names), bool))]
    for name, limit_kw, below in sorted(found, key=lambda each: -each[2].sum()):
        parent = max(at for at, point in enumerate(points) if point.buses[below].all())
        points.append(Point(name, parent, limit_kw, below))
    return points


def _supplied(graph: Any, sources: set[int]) -> set[int]:
    return {
        bus for source in sources if source in graph for bus in pandapower.topology.connected_component(graph, source)
    }
