"""`inputs/` of a run folder: the scenario as it was run, with its files, so that it can be opened anywhere."""

import copy
import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from cosim.recording.names import INPUTS, TRUST
from cosim.scenario.resolved import Scenario
from scenarios import FILE_NAME

_OURS = ("adapters", "cosim", "grid_models", "hil", "scenarios")


def write_inputs(run_folder: Path, scenario: Scenario) -> None:
    """Keys and certificates stay where they are. Raises OSError."""
    folder, data = run_folder / INPUTS, copy.deepcopy(scenario.written)
    folder.mkdir()
    stored: dict[Path, str] = {}
    for keys, file in scenario.named_files.items():
        section: Any = data
        for key in keys[:-1]:
            section[key] = section = dict(section.get(key) or {})  # a YAML alias may share it with another key
        if keys[0] in ("devices", "servers") and keys[2] not in ("url", "profile", "points_file"):
            section[keys[-1]] = str(file.resolve())
            continue
        file = (file / TRUST if keys[0] == "trust" and file.is_dir() else file).resolve()
        if file not in stored:
            stored[file] = f"{len(stored) + 1}/{file.name}"
            _copy(file, folder / stored[file])
        section[keys[-1]] = "file://" * (keys[-1] == "url") + stored[file]
    _copy_own_code(scenario, folder)
    yaml = YAML(typ="safe", pure=True)
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(json.loads(json.dumps(data, default=_plain)), folder / FILE_NAME)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _copy(source: Path, target: Path) -> None:
    """A folder holds load profiles, and a COMTRADE record is two files."""
    if source.is_dir():
        found = (*source.glob("*/*"), *source.glob("*"))
        pairs = [(each, target / each.name) for each in found if re.fullmatch(r"(?i)load_profile_\d+\.csv", each.name)]
    else:
        suffixes = (".cfg", ".dat", ".CFG", ".DAT") if source.suffix.lower() in (".cfg", ".dat") else ()
        pairs = [(source, target), *((source.with_suffix(each), target.with_suffix(each)) for each in suffixes)]
    for file, copied in pairs:
        if file.is_file():
            copied.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copied)


def _copy_own_code(scenario: Scenario, folder: Path) -> None:
    """A scheduler's module and those imported with it, from beside the scenario or from the working folder."""
    settings = scenario.settings.scheduler
    if settings is None or ":" not in settings.type:
        return
    homes = {scenario.path.parent.resolve(), Path.cwd()}
    own = f"_cosim_user_{settings.type.partition(':')[0]}"
    for name, module in list(sys.modules.items()):
        file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        parts = name.removeprefix("_cosim_user_").split(".") if name == own else name.split(".")
        for relative in (Path(*parts[:-1], f"{parts[-1]}.py"), Path(*parts, "__init__.py")):
            if parts[0] not in _OURS and any(file == home / relative for home in homes):
                _copy(file, folder / relative)
