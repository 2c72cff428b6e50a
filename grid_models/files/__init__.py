"""Loading a grid by its bundled name, its SimBench code or its file."""

import math
import re
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import pandapower.toolbox

from grid_models.bundled import BUNDLED
from grid_models.engines.reference import quiet
from grid_models.errors import GridError
from grid_models.files.matpower import read_matpower
from grid_models.files.pandapower_files import read_excel, read_json
from grid_models.grid import BRANCH_TABLES, FEED_IN_SIGN, Grid

MAX_FILE_MB = 200
_SIMBENCH = re.compile(r"simbench:.*|\d-\w+-[\w.-]+-(no_)?sw")
_READERS: dict[str, Callable[[Path], Any]] = {
    ".json": read_json,
    ".xlsx": read_excel,
    ".m": read_matpower,
    ".mat": read_matpower,
}


def is_named_grid(model: str) -> bool:
    return model in BUNDLED or bool(_SIMBENCH.fullmatch(model))


def load_grid(model: str) -> Grid:
    """`model` is a bundled name, `simbench:CODE`, or a path."""
    with quiet():
        if model in BUNDLED:
            return BUNDLED[model]()
        if _SIMBENCH.fullmatch(model):
            return Grid(_simbench(model.removeprefix("simbench:")), model)
        return Grid(_read(Path(model)), Path(model).name)


def _read(path: Path) -> Any:
    if not path.is_file():
        raise GridError(f"{path} is neither a file nor a bundled grid ({', '.join(BUNDLED)})")
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise GridError(f"{path}: a pickle can run code and is not read; save the grid with pandapower.to_json")
    if path.suffix.lower() not in _READERS:
        raise GridError(f"{path}: a grid file is pandapower's .json or .xlsx, or MATPOWER's .m or .mat")
    if path.stat().st_size > MAX_FILE_MB * 2**20:
        raise GridError(f"{path} is larger than the limit of {MAX_FILE_MB} MB")
    try:
        net = _READERS[path.suffix.lower()](path)
        check_net(net)
    except GridError as error:
        raise GridError(f"{path}: {error}") from error
    except Exception as error:  # the libraries' readers raise whatever a damaged file leads them into
        raise GridError(f"{path} cannot be read as a grid ({error}); export it again") from error
    return net


def check_net(net: Any) -> None:
    for key in ("f_hz", "sn_mva"):
        if not (isinstance(net[key], Real) and 0 < net[key] < math.inf):
            raise GridError(f"the grid's {key} is {net[key]!r}; set it to a number above 0")
    if net.bus.empty:
        raise GridError("the grid has no buses")
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise GridError("the grid has no slack; add an ext_grid, or set slack=True on a gen")
    for table, column in pandapower.toolbox.element_bus_tuples():
        if table in net and len(stray := net[table][~net[table][column].isin(net.bus.index)]):
            raise GridError(f"{table} {stray.index[0]} is at bus {stray[column].iloc[0]}, which does not exist")
    for table in (*FEED_IN_SIGN, *BRANCH_TABLES):
        needed = net[table].filter(regex=r"^(p(_.)?_mw|q(_.)?_mvar|scaling|length_km|[rx]_ohm_per_km)$")
        for column in needed.columns[needed.isna().any()]:
            raise GridError(f"{table} {needed[column].isna().idxmax()} has no {column}; fill it in")


def _simbench(code: str) -> Any:
    try:
        import simbench
    except ImportError:
        raise GridError("SimBench grids need the simbench extra: pip install simbench") from None
    if code not in simbench.collect_all_simbench_codes():
        raise GridError(f"'{code}' is not a SimBench code; one is simbench:1-LV-rural1--0-sw")
    net = simbench.get_simbench_net(code)
    net.pop("profiles", None)
    return net
