"""Profiles and point lists, merged into their devices before the keys are checked."""

from pathlib import Path
from typing import Any

from adapters.files.hints import FileError
from adapters.files.point_list import read_point_list
from adapters.files.text import is_legacy_text
from adapters.protocols import protocols
from adapters.settings import scheme_of
from cosim.errors import InputError, Mistake, suggest
from cosim.scenario.document import Document, KeyPath
from hil import profiles


def expand_devices(document: Document) -> None:
    """The device's own keys win over its point list's, and those over its profile's. A null point is removed."""
    for part in ("devices", "servers"):
        section = document.data.get(part)
        for name, device in section.items() if isinstance(section, dict) else ():
            if isinstance(device, dict) and isinstance(own := device.get("points") or {}, dict):
                path: KeyPath = (part, name)
                profile = _profile(document, path, device.get("profile"))
                points: dict[str, Any] = {}
                for layer in (profile.pop("points", {}), _point_list(document, path, device), own):
                    for key, point in layer.items():
                        both = isinstance(point, dict) and isinstance(points.get(key), dict)
                        points[key] = points[key] | point if both else point
                if (note := profile.pop("without_setpoint", None)) and points.get("p_set_kw") is None:
                    document.note((*path, "profile"), str(note))
                device |= (
                    profile | device | {"points": {key: point for key, point in points.items() if point is not None}}
                )
                _resolve_files(document, path, device)


def _profile(document: Document, path: KeyPath, name: Any) -> dict[str, Any]:
    if not isinstance(name, str):
        return {}
    key, bundled = (*path, "profile"), profiles.bundled()
    file = bundled.get(name) or document.file_at(key, name)
    if not file.is_file():
        document.add(key, f"'{name}' is neither a bundled profile nor a file; {suggest(name, bundled)}")
        return {}
    try:
        source = Document(file, str(file))
        source.raise_mistakes()
        if not isinstance(source.data.get("points"), dict):
            raise InputError(Mistake("a profile needs `points`", str(file), 1))
    except InputError as error:
        for mistake in error.mistakes:
            document.add(key, str(mistake), again=True)
        return {}
    document.include(path, str(file), source.lines)
    return {key: value for key, value in source.data.items() if key not in profiles.ABOUT_KEYS}


def _point_list(document: Document, path: KeyPath, device: dict[str, Any]) -> dict[str, Any]:
    key = (*path, "points_file")
    if not isinstance(device.get("points_file"), str):
        return {}
    file = document.file_at(key, device["points_file"])
    try:
        columns, points = read_point_list(file)
    except (FileError, OSError) as error:
        document.add(key, str(error))
        return {}
    if is_legacy_text(file):
        document.note(key, f"{file} is not UTF-8, and was read as Windows-1252")
    document.include((*path, "points"), str(file), {(name,): row for name, (row, _) in points.items()})
    unknown = []
    if protocol := protocols().get(scheme_of(device.get("url"))):  # a wrong column is one mistake, not one a row
        point_class = protocol.settings.model_fields["points"].annotation.__args__[1]  # type: ignore[union-attr]
        known = [field.alias or name for name, field in point_class.model_fields.items()]
        unknown = [column for column in columns if column not in known]
        for column in unknown:
            document.add(key, f"{file}: unknown column '{column}'; {suggest(column, known)}", again=True)
    return {} if unknown else {name: keys for name, (_, keys) in points.items()}


def _resolve_files(document: Document, path: KeyPath, device: dict[str, Any]) -> None:
    """The I/O process has to find them from anywhere."""
    protocol = protocols().get(scheme_of(device.get("url")))
    for keys in protocol.settings.file_keys if protocol else ():
        section: Any = device
        for key in keys[:-1]:
            if isinstance(section.get(key), dict):
                section[key] = dict(section[key])
            section = section[key] if isinstance(section.get(key), dict) else {}
        if isinstance(name := section.get(keys[-1]), str):
            file: Path = document.file_at((*path, *keys), name)
            section[keys[-1]] = str(file.resolve())
            if not file.is_file():
                document.note((*path, *keys), f"there is no file {file}, which `live` mode and `probe` need")
