"""A document against the keys of a scenario, with every mistake found in one pass.

pydantic gives no model once anything is wrong, yet the checks across sections need one. So each
mistake is recorded and then patched, by what was meant or by a stand-in, until the rest validates.
"""

import re
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from adapters.protocols import plugin_failure, protocols
from adapters.settings import scheme_of
from cosim.errors import closest, suggest
from cosim.scenario.document import Document, KeyPath
from cosim.scenario.settings import DEVICE_TYPES, ScenarioSettings, tag
from cosim.scenario.units import UNIT_TYPES

_TAGGED: dict[str, type] = {tag(name): cls for name, cls in (UNIT_TYPES | DEVICE_TYPES).items()}
#: For required keys, so that one missing key does not hide the mistakes beside it.
_STAND_INS: dict[str, Any] = {
    "version": 1, "bus": "", "model": "", "p_max_kw": 1e12, "heat_max_kw": 1e12, "heat_demand": "",
    "store": {"capacity_kwh": 1}, "capacity_kwh": 1, "points": {}, "arrival": 0, "departure": 0, "energy_kwh": 1,
}  # fmt: skip
_WORDING = {
    "float_parsing": "must be a number", "float_type": "must be a number",
    "int_parsing": "must be a whole number", "int_type": "must be a whole number",
    "int_from_float": "must be a whole number", "bool_parsing": "must be true or false",
    "bool_type": "must be true or false", "string_type": "must be a name or text",
    "model_type": "must be a set of keys", "dict_type": "must be a set of keys",
    "tuple_type": "must be a list, like [1, 2]", "finite_number": "must be a finite number",
}  # fmt: skip
_MAX_ROUNDS = 20


def validate_structure(document: Document) -> ScenarioSettings:
    version = document.data.get("version")
    if isinstance(version, int) and version > 1:
        document.add(("version",), f"this release reads version 1, not {version}; upgrade cosim-bridge")
        document.raise_mistakes()
    for _ in range(_MAX_ROUNDS):
        try:
            return ScenarioSettings.model_validate(document.data)
        except ValidationError as invalid:
            # Unknown keys first: one that is renamed also answers the complaint that its twin is missing.
            errors = sorted(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
            patched: set[KeyPath] = set()
            for error in errors:
                _record_and_patch(document, error, patched)
    document.raise_mistakes()
    raise AssertionError("a failed validation records a mistake")


def _record_and_patch(document: Document, error: Mapping[str, Any], patched: set[KeyPath]) -> None:
    section, path = _locate(document.data, error)
    if any(path[:length] in patched for length in range(len(path) + 1)):
        return
    patched.add(path)
    key, kind = path[-1], error["type"]
    if kind == "missing":
        if not document.is_faulty(*path):
            document.add(path, "this key is required; add it")
        if key in _STAND_INS:
            section[key] = _STAND_INS[str(key)]
        else:
            _remove(document.data, path[:-1])
    elif kind == "extra_forbidden":
        known = [field.alias or name for name, field in _model_at(error["loc"][:-1]).model_fields.items()]
        document.add(path, f"unknown key; {suggest(str(key), known)}")
        value, meant = section.pop(key), closest(str(key), known)
        if meant and meant not in section:
            document.rename(path, meant)
            section[meant] = value
            patched.add((*path[:-1], meant))
    elif kind.startswith("union_tag"):
        _patch_kind(document, section, path)
    elif error["input"] is None and kind in ("dict_type", "model_type") and len(path) == 1:
        del section[key]  # an empty section
    else:
        if not (isinstance(error["input"], dict) and document.is_faulty(*path)):  # else it follows from a patch
            document.add(path, _message(error))
        _remove(document.data, path)


def _patch_kind(document: Document, section: Any, path: KeyPath) -> None:
    """A unit of an unknown type, or a device with an unknown kind of URL."""
    item = section[path[-1]]
    if not isinstance(item, dict):
        document.add(path, "must be a set of keys")
    elif path[0] != "units":
        schemes, scheme = [f"{each}://" for each in (*protocols(), "file")], scheme_of(item.get("url"))
        if "url" in item:
            unknown = f"this kind of URL is unknown; {suggest(f'{scheme}://', schemes)}"
            document.add((*path, "url"), plugin_failure(scheme) or unknown)
        else:
            document.add(
                (*path, "url"), f"this key is required; add a URL that starts with one of {', '.join(schemes)}"
            )
    else:
        given = str(item.get("type", ""))
        problem = f"there is no unit type '{given}'" if given else "this key is required"
        document.add((*path, "type"), f"{problem}; {suggest(given, UNIT_TYPES)}")
        if meant := closest(given, UNIT_TYPES):
            item["type"] = meant
            return
    del section[path[-1]]


def _message(error: Mapping[str, Any]) -> str:
    given, kind = error["input"], error["type"]
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if given is None:
        return "has no value; give one or remove the key"
    if kind == "literal_error":
        choices = [quoted or bare for quoted, bare in re.findall(r"'([^']*)'|(\d+)", error["ctx"]["expected"])]
        sized = [choice for choice in choices if re.fullmatch(f"{re.escape(str(given).lower())}\\d+", choice)]
        advice = f"name its size: {' or '.join(sized)}" if sized else suggest(str(given), choices)
        return f"'{given}' is not allowed here; {advice}"
    rule = _WORDING.get(kind) or error["msg"].replace("Input should", "must")
    hint = "; write a decimal point" if re.fullmatch(r"-?\d+,\d+", str(given)) else ""
    return f"{rule}, not {given!r:.60}{hint}"


def _locate(data: Any, error: Mapping[str, Any]) -> tuple[Any, KeyPath]:
    """The section that holds the error's key, and the key's path without pydantic's own steps."""
    steps = [step for step in error["loc"] if step not in _TAGGED]
    section, path = data, list[str | int]()
    for step in steps:
        present = step in data if isinstance(data, dict) else isinstance(data, list) and isinstance(step, int)
        if not present and not (error["type"] == "missing" and len(path) == len(steps) - 1):
            break
        section, data = data, data[step] if present else None
        path.append(step)
        if isinstance(data, list):
            break  # a list stands or falls as a whole
    return section, tuple(path)


def _remove(data: Any, path: KeyPath) -> None:
    for step in path[:-1]:
        data = data.get(step, {})
    data.pop(path[-1], None)


def _model_at(location: KeyPath) -> type[BaseModel]:
    current: Any = ScenarioSettings
    for step in location:
        if step in _TAGGED:
            current = _TAGGED[str(step)]
        elif typing.get_origin(current) is dict:
            current = typing.get_args(current)[1]
        else:
            current = current.model_fields[step].annotation
            if type(None) in typing.get_args(current):
                current = typing.get_args(current)[0]
    return current
