"""A pandapower network with the names that scenarios and schedules use for its parts."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from grid_models.errors import GridError

PHASES = ("a", "b", "c")
BRANCH_TABLES = ("line", "trafo", "trafo3w")
#: Tables whose power can be scheduled, with the sign that turns pandapower's value into feed-in.
FEED_IN_SIGN = {"load": -1, "storage": -1, "asymmetric_load": -1, "sgen": 1, "gen": 1, "asymmetric_sgen": 1}

Shares = tuple[float, ...]
_EVEN: Shares = (1 / 3, 1 / 3, 1 / 3)


@dataclass(frozen=True)
class Injection:
    """A place whose power changes from step to step: a grid element, or extra power at a bus.

    `p_mw` and `q_mvar` are its values in the grid as loaded, in its own sign. `gain` turns a change
    of those into feed-in: it holds the sign, pandapower's `scaling`, and 0 when out of service.
    """

    table: str
    index: int
    bus: int
    gain: float = 1.0
    p_mw: float = 0.0
    q_mvar: float = 0.0
    p_shares: Shares = _EVEN
    q_shares: Shares = _EVEN

    @property
    def is_load(self) -> bool:
        return self.table.endswith("load")

    @property
    def q_per_p(self) -> float:
        """Given P alone, a load keeps its power factor and anything else keeps its Q."""
        return self.q_mvar / self.p_mw if self.is_load and self.p_mw else 0.0


@dataclass(frozen=True)
class Branch:
    table: str
    index: int
    label: str
    std_type: str | None
    buses: tuple[int, ...]
    placeholder_rating: bool


@dataclass
class Grid:
    net: Any
    name: str
    bundled: bool = False
    #: The voltage band that applies where the user sets none.
    vm_band_pu: tuple[float, float] = (0.9, 1.1)
    #: Indices of the lines whose rating is known not to be the real one.
    placeholder_lines: set[int] = field(default_factory=set)

    @cached_property
    def unbalanced(self) -> bool:
        return any(self.net[table].in_service.any() for table in ("asymmetric_load", "asymmetric_sgen"))

    @cached_property
    def bus_names(self) -> list[str]:
        """In the order of `net.bus`, which is also the order of every engine's results."""
        return self._labels("bus")

    @cached_property
    def bus_positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.bus_names)}

    @cached_property
    def branches(self) -> list[Branch]:
        """Lines, then transformers: the order of every engine's loadings."""
        found = []
        for table in BRANCH_TABLES:
            frame = self.net[table]
            ends = frame[[column for column in frame if column.endswith("_bus")]].to_numpy(int)
            types = frame["std_type"] if "std_type" in frame else [None] * len(frame)
            rows = zip(frame.index, self._labels(table), types, ends, self._unrated(table), strict=True)
            for index, label, std_type, buses, unrated in rows:
                kind = _text(std_type) or None
                found.append(Branch(table, index, f"{table}.{label}", kind, tuple(buses), bool(unrated)))
        return found

    @cached_property
    def element_names(self) -> dict[str, list[tuple[str, int]]]:
        """The table and index of every named element whose power can be scheduled."""
        named: dict[str, list[tuple[str, int]]] = {}
        for table in FEED_IN_SIGN:
            for index, name in self.net[table]["name"].items():
                if _text(name):
                    named.setdefault(_text(name), []).append((table, index))
        return named

    @cached_property
    def loads(self) -> dict[str, Injection]:
        """By name; as `TABLE.INDEX` where a load has none of its own."""
        names = {places[0]: name for name, places in self.element_names.items() if len(places) == 1}
        places = [(table, index) for table in ("asymmetric_load", "load") for index in self.net[table].index]
        return {names.get(place, f"{place[0]}.{place[1]}"): self.element(*place) for place in places}

    def at_bus(self, name: str, phase: str | None = None) -> Injection:
        """Extra power at a bus, positive into the grid, on one phase or evenly on all."""
        if name not in self.bus_positions:
            raise GridError(f"{self.name} has no bus '{name}'")
        if phase and not self.unbalanced:
            raise GridError(f"{self.name} is a balanced grid and has no single phases")
        index = int(self.net.bus.index[self.bus_positions[name]])
        shares = tuple(float(each == phase) for each in PHASES) if phase else _EVEN
        return Injection("bus", index, index, p_shares=shares, q_shares=shares)

    def element(self, table: str, index: int) -> Injection:
        if index not in self.net[table].index:
            raise GridError(f"{self.name} has no {table} with index {index}")
        frame = self.net[table]

        def cell(column: str) -> float:
            return float(frame.at[index, column]) if column in frame else 0.0

        bus, gain = int(cell("bus")), FEED_IN_SIGN[table] * cell("scaling") * cell("in_service")
        if not table.startswith("asymmetric"):
            return Injection(table, index, bus, gain, cell("p_mw"), cell("q_mvar"))
        p_mw = [cell(f"p_{phase}_mw") for phase in PHASES]
        q_mvar = [cell(f"q_{phase}_mvar") for phase in PHASES]
        p_shares = _shares(p_mw, _shares(q_mvar, _EVEN))
        return Injection(table, index, bus, gain, sum(p_mw), sum(q_mvar), p_shares, _shares(q_mvar, p_shares))

    def rate_lines(self, indices: list[int], max_i_a: float) -> None:
        self.net.line.loc[indices, "max_i_ka"] = max_i_a / 1e3
        self.placeholder_lines -= set(indices)
        self.__dict__.pop("branches", None)

    def _labels(self, table: str) -> list[str]:
        """Names; the index where there is none, and both where a name is used twice."""
        frame = self.net[table]
        names = [_text(name) or str(index) for index, name in frame["name"].items()]
        uses = Counter(names)
        return [n if uses[n] == 1 else f"{n}#{i}" for n, i in zip(names, frame.index, strict=True)]

    def _unrated(self, table: str) -> Any:
        """Converters write 9,900 MVA or more for a branch whose rating they do not know."""
        frame = self.net[table]
        if table == "line":
            kv = self.net.bus.vn_kv.loc[frame.from_bus].to_numpy()
            rating_mva = frame.max_i_ka.to_numpy(float) * kv * np.sqrt(3)
        else:
            rating_mva = frame["sn_mva" if table == "trafo" else "sn_hv_mva"].to_numpy(float)
        return ~(rating_mva < 9899) | frame.index.isin(self.placeholder_lines if table == "line" else ())


def _text(name: Any) -> str:
    if isinstance(name, float):  # a column of numbered names that has a hole
        return "" if np.isnan(name) else f"{name:.15g}"
    text = str(name).strip()
    return "" if text in ("None", "<NA>") else text


def _shares(values: list[float], fallback: Shares) -> Shares:
    total = sum(values)
    return tuple(value / total for value in values) if total else fallback
