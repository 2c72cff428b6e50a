"""The two reference grids: pandapower's copies, corrected to their published data."""

import copy
import json
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import pandapower.networks

from grid_models.grid import PHASES, Grid

#: Thermal limits in MVA by bus numbers, from the IEEE PES Power Grid Library (pglib_opf_case14_ieee).
_IEEE14_RATINGS_MVA = {
    (1, 2): 472, (1, 5): 128, (2, 3): 145, (2, 4): 158, (2, 5): 161, (3, 4): 160, (4, 5): 664,
    (4, 7): 141, (4, 9): 53, (5, 6): 117, (6, 11): 134, (6, 12): 104, (6, 13): 201, (7, 8): 167,
    (7, 9): 267, (9, 10): 325, (9, 14): 99, (10, 11): 141, (12, 13): 99, (13, 14): 76,
}  # fmt: skip
#: For drawing, without crossings.
_IEEE14_PLACES = (
    (0, 20), (14, 0), (62, 0), (50, 20), (24, 22), (22, 44), (68, 29),
    (86, 22), (64, 46), (52, 58), (37, 50), (2, 60), (24, 74), (68, 74),
)  # fmt: skip


@cache
def _published(name: str, *arguments: str) -> Any:
    return getattr(pandapower.networks, name)(*arguments)


def ieee14() -> Grid:
    """pandapower's `case14`, with real ratings in place of its 9,900 MVA."""
    net = copy.deepcopy(_published("case14"))
    for index, line in net.line.iterrows():
        ends = (line.from_bus + 1, line.to_bus + 1)
        net.line.at[index, "name"] = f"{ends[0]}-{ends[1]}"
        net.line.at[index, "max_i_ka"] = _IEEE14_RATINGS_MVA[ends] / net.bus.vn_kv[line.from_bus] / 3**0.5
    for index, trafo in net.trafo.iterrows():
        ends = (trafo.hv_bus + 1, trafo.lv_bus + 1)
        rating_mva = _IEEE14_RATINGS_MVA[ends]
        net.trafo.at[index, "name"] = f"{ends[0]}-{ends[1]}"
        net.trafo.at[index, "sn_mva"] = rating_mva
        net.trafo.at[index, "vk_percent"] = trafo.vk_percent * rating_mva / trafo.sn_mva  # same impedance
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": place}) for place in _IEEE14_PLACES]
    return Grid(net, "ieee14", bundled=True, vm_band_pu=(0.94, 1.10))


def european_lv() -> Grid:
    """The IEEE European LV Test Feeder at its peak (minute 566), with IEEE's source and power factor."""
    net = copy.deepcopy(_published("ieee_european_lv_asymmetric", "on_peak_566"))
    for phase in PHASES:
        net.asymmetric_load[f"q_{phase}_mvar"] = net.asymmetric_load[f"p_{phase}_mw"] * math.tan(math.acos(0.95))
    net.ext_grid[["s_sc_max_mva", "s_sc_min_mva"]] = 57.16
    net.ext_grid[["rx_max", "rx_min"]] = 0.25
    net.trafo["mag0_percent"] = 1e12  # IEEE's transformer has no magnetising branch
    return Grid(net, "european-lv", bundled=True, placeholder_lines=set(net.line.index))


BUNDLED: dict[str, Callable[[], Grid]] = {"ieee14": ieee14, "european-lv": european_lv}
