"""Units that are placed at one of the grid's loads, before the keys are checked."""

from functools import cached_property

from cosim.errors import suggest
from cosim.scenario.document import Document
from grid_models.errors import GridError
from grid_models.files import is_named_grid, load_grid
from grid_models.grid import PHASES


class Households:
    def __init__(self, document: Document) -> None:
        self._document = document

    @cached_property
    def places(self) -> dict[str, dict[str, str]]:
        """The `bus` and `phase` of each load, by its name. None if the grid is faulty, which is reported elsewhere."""
        section = self._document.data.get("grid")
        model = section.get("model") if isinstance(section, dict) else None
        try:
            if not isinstance(model, str):
                return {}
            grid = load_grid(model if is_named_grid(model) else str(self._document.file_at(("grid", "model"), model)))
        except GridError:
            return {}
        found = {}
        for name, load in grid.loads.items():
            found[name] = {"bus": grid.bus_names[grid.net.bus.index.get_loc(load.bus)]}
            found[name] |= {"phase": PHASES[load.p_shares.index(1.0)]} if 1.0 in load.p_shares else {}
        return found

    def place_units(self) -> None:
        """A `phase` of the unit's own stays, and `all` is for three phases."""
        units = self._document.data.get("units")
        for name, unit in units.items() if isinstance(units, dict) else ():
            if not isinstance(unit, dict):
                continue
            if isinstance(household := unit.get("household"), str | int):
                path = ("units", name, "household")
                if str(household) not in self.places:
                    self._document.add(
                        path, f"the grid has no load '{household}'; {suggest(str(household), self.places)}"
                    )
                    self._document.excuse(("units", name, "bus"))
                elif str(unit.get("bus", bus := self.places[str(household)]["bus"])) != bus:
                    self._document.add(path, f"that is at bus {bus}; remove this key or `bus`")
                unit |= self.places.get(str(household), {}) | unit
            if unit.get("phase") == "all":
                del unit["phase"]
