"""A grid as chart traces, with what was broken marked."""

import json
from collections.abc import Collection, Iterable
from html import escape
from typing import Any

import networkx as nx
import numpy as np

from cosim.report.page import COLOURS, GREY, RED
from grid_models.engines import Array
from grid_models.grid import Grid

#: Above this, a force layout takes too long and the buses are set in rings around the source.
_MOST_FOR_FORCES = 300
_MOST_LABELS = 40


Edges = list[tuple[int, int]]


def lay_out(grid: Grid) -> tuple[dict[int, tuple[float, float]], dict[str, Edges], Edges]:
    """Each bus's place, each branch's edges, and the edges that are no branch."""
    net = grid.net
    joints = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    links = [
        *zip(joints.bus, joints.element, strict=True),
        *zip(net.impedance.from_bus, net.impedance.to_bus, strict=True),
    ]
    edges = {branch.label: [(branch.buses[0], other) for other in branch.buses[1:]] for branch in grid.branches}
    return _places(net, [*links, *(edge for each in edges.values() for edge in each)]), edges, links


def draw_grid(
    grid: Grid,
    broken: Collection[str],
    scheduled: Collection[int],
    vm_range_pu: tuple[Array, Array],
    loading_percent: Array,
) -> list[dict[str, Any]]:
    """`broken` holds element labels and `scheduled` bus indices; the arrays are extremes by bus and by branch."""
    net, (place, edges, links) = grid.net, lay_out(grid)
    small = len(place) <= _MOST_LABELS

    def wires(name: str, pairs: Iterable[tuple[int, int]], colour: str, width: float) -> dict[str, Any]:
        points = [point for one, other in pairs for point in (place[one], place[other], (None, None))]
        return _trace(name, points, mode="lines", line={"color": colour, "width": width}, hoverinfo="skip")

    def buses(name: str, chosen: Any, **marker: Any) -> dict[str, Any]:
        low, high = vm_range_pu
        positions = np.flatnonzero(chosen)
        texts = [
            escape(f"bus {grid.bus_names[at]}: {low[at]:.4f} to {high[at]:.4f} pu", quote=False) for at in positions
        ]
        points = [place[bus] for bus in net.bus.index[positions]]
        return _trace(name, points, mode="markers", marker=marker, hovertext=texts, hoverinfo="text")

    middles = [tuple(np.mean([place[bus] for bus in branch.buses], axis=0)) for branch in grid.branches]
    loadings = [
        escape(f"{b.label}: up to {p:.1f} %", quote=False) for b, p in zip(grid.branches, loading_percent, strict=True)
    ]
    is_broken = np.array([f"bus.{name}" in broken for name in grid.bus_names])
    sources = [*net.ext_grid.bus, *net.gen.bus[net.gen.slack.astype(bool)]]
    traces = [
        wires(
            "Branch",
            [*links, *(e for label, each in edges.items() if label not in broken for e in each)],
            "#b6bdc9",
            1.5,
        ),
        wires("Overloaded branch", [edge for label, each in edges.items() if label in broken for edge in each], RED, 4),
        _trace(
            "", middles, mode="markers", marker={"opacity": 0}, hovertext=loadings, hoverinfo="text", showlegend=False
        ),
        buses("Bus", ~is_broken, color=GREY, size=8 if small else 3),
        buses("Bus beyond a limit", is_broken, color=COLOURS[1], size=11 if small else 6),
        buses(
            "Scheduled", net.bus.index.isin(scheduled), color=COLOURS[0], size=17 if small else 11, symbol="circle-open"
        ),
        buses("Source", net.bus.index.isin(sources), color="#1d2939", size=12, symbol="square"),
    ]
    if small:
        names = [f"  {escape(name, quote=False)}" for name in grid.bus_names]
        labels = {"mode": "text", "text": names, "textposition": "top right", "hoverinfo": "skip", "showlegend": False}
        traces.append(_trace("", [place[bus] for bus in net.bus.index], **labels))
    return [trace for trace in traces if trace["x"]]


def _trace(name: str, points: list[Any], **style: Any) -> dict[str, Any]:
    return {"name": name, "x": [x for x, _ in points], "y": [y for _, y in points], **style}


def _places(net: Any, edges: list[tuple[int, int]]) -> dict[int, tuple[float, float]]:
    """The grid's own coordinates if every bus has some, else a layout."""
    try:
        points = [json.loads(geo) if isinstance(geo, str) else geo for geo in net.bus["geo"]]
        coordinates = np.array([point["coordinates"][:2] for point in points], float)
        usable = np.isfinite(coordinates).all() and np.ptp(coordinates, axis=0).any()
    except (KeyError, TypeError, ValueError):
        usable = False
    if usable:
        return dict(zip(net.bus.index, map(tuple, coordinates.tolist()), strict=True))
    graph = nx.Graph(edges)
    graph.add_nodes_from(net.bus.index)
    root = next(iter([*net.ext_grid.bus, *net.bus.index]))
    graph.add_edges_from([(root, next(iter(part))) for part in nx.connected_components(graph) if root not in part])
    layout = nx.kamada_kawai_layout(graph) if len(graph) <= _MOST_FOR_FORCES else _rings(graph, root)
    return {bus: (float(x), float(y)) for bus, (x, y) in layout.items()}


def _rings(graph: Any, root: int) -> dict[int, tuple[float, float]]:
    tree = nx.bfs_tree(graph, root)
    depth, leaves = nx.shortest_path_length(tree, root), 0
    angle: dict[int, float] = {}
    for bus in nx.dfs_postorder_nodes(tree, root):
        below = [angle[child] for child in tree[bus]]
        leaves += not below
        angle[bus] = float(np.mean(below)) if below else float(leaves)
    turn = 2 * np.pi / leaves
    return {bus: (depth[bus] * np.cos(turn * angle[bus]), depth[bus] * np.sin(turn * angle[bus])) for bus in tree}
