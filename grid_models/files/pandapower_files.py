"""pandapower's JSON and Excel files, screened so that they cannot run code.

pandapower imports whichever module a file names and calls the class it finds there. Every such
marker, however deeply it is nested in strings, is therefore held against a list first.
"""

import json
import re
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from grid_models.errors import GridError

_FRAMES = r"pandas(\.core\.(frame|series))?:(DataFrame|Series)"
_ALLOWED = re.compile(
    rf"""{_FRAMES}
    | pandapower\.auxiliary:pandapowerNet
    | pandas(\.core\.indexes\.\w+)?:(Index|RangeIndex|Int64Index)
    | numpy:(array|bool_?|u?int\d+|float\d+)
    | builtins:(tuple|set|frozenset|complex)
    | pandapower\.control\.controller\.trafo\.(?P<tap>(Discrete|Continuous)TapControl):(?P=tap)
    | pandapower\.control\.util\.characteristic:(Log)?(Spline)?Characteristic
    """,
    re.VERBOSE,
)
#: What pandapower writes beside a table. It hands every other key to `pandas.read_json`.
_FRAME_KEYS = frozenset({
    "_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn",
    "index_name", "index_names", "column_name", "column_names",
})  # fmt: skip


def read_json(path: Path) -> Any:
    try:
        document = json.loads(path.read_bytes(), object_pairs_hook=_screened)
    except json.JSONDecodeError as error:
        raise GridError(f"line {error.lineno} is not JSON ({error.msg}); export the grid again") from error
    if not isinstance(document, dict) or not ("bus" in document or document.get("_class") == "pandapowerNet"):
        raise GridError("this is not a pandapower grid; save one with pandapower.to_json")
    return pp.from_json_string(json.dumps(document), convert=True)


def read_excel(path: Path) -> Any:
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if not {"bus", "parameters"} <= set(sheets):
        raise GridError("this is not a pandapower grid; save one with pandapower.to_excel")
    for sheet in sheets.values():
        _screen(sheet.select_dtypes(exclude="number").to_numpy().tolist())
    net = from_dict_of_dfs(sheets)
    pp.convert_format(net)
    return net


def _screen(item: Any) -> None:
    if isinstance(item, list):
        for element in item:
            _screen(element)
    elif isinstance(item, str) and item.lstrip().startswith(("{", "[", '"')) and ("_module" in item or "\\" in item):
        try:
            _screen(json.loads(item, object_pairs_hook=_screened))
        except json.JSONDecodeError:
            raise GridError(f"the text {item[:40]!r} looks like a damaged object; remove it") from None


def _screened(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The parser calls this for every object, also for one that a repeated key hides in its result."""
    item = dict(pairs)
    if "_module" in item:
        _screen_marker(item)
    _screen([value for _, value in pairs])
    return item


def _screen_marker(item: dict[str, Any]) -> None:
    marker = f"{item['_module']}:{item.get('_class')}"
    if not _ALLOWED.fullmatch(marker):
        raise GridError(
            f"it holds the Python object {marker.replace(':', '.')}, and loading that could run code. "
            "Tables and pandapower's two tap controllers are read; remove the rest and save the grid again"
        )
    if re.fullmatch(_FRAMES, marker):
        inline = str(item.get("_object")).lstrip().startswith(("{", "["))  # else pandas opens it as a path
        if not inline or set(item) - _FRAME_KEYS:
            raise GridError("a table in it is not stored the way pandapower.to_json stores one")
