"""`cosim check`, `list`, `new` and `schema`."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import scenarios
from cosim.cli.common import (
    JsonOption,
    ScenarioArgument,
    SetOption,
    open_scenario,
    print_json,
    print_table,
    say,
    user_errors,
)
from cosim.errors import InputError, suggest
from cosim.report.wording import span

_SCHEMA_FILE = "scenario.schema.json"


def check(scenario: ScenarioArgument, assignments: SetOption = None, as_json: JsonOption = False) -> None:
    """Report every mistake in a scenario file, touching no device."""
    with user_errors(as_json):
        loaded = open_scenario(scenario, assignments)
    if as_json:
        print_json({"ok": True, "errors": [], "notes": [asdict(note) for note in loaded.notes]})
        return
    counts = {"unit": len(loaded.rig.units), "device": len(loaded.rig.devices)}
    parts = [f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
    if loaded.optional_grid:
        parts.append(f"{loaded.steps:,} steps of {span(loaded.step_s)} on {loaded.grid.grid.name}")
    say(f"{scenario} has no mistakes: {', '.join(parts)}", "green")


def list_scenarios(as_json: JsonOption = False) -> None:
    """Show the bundled scenarios."""
    descriptions = {name: scenarios.description(path) for name, path in scenarios.bundled().items()}
    if as_json:
        print_json({"scenarios": descriptions})
    else:
        print_table(["Scenario", "Description"], descriptions.items())


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from `cosim list`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
    as_json: JsonOption = False,
) -> None:
    """Copy a bundled scenario into a folder, to edit."""
    bundled, copy = scenarios.bundled(), folder / scenarios.FILE_NAME
    with user_errors(as_json):
        if name not in bundled:
            raise InputError(f"there is no bundled scenario '{name}'; {suggest(name, bundled)}")
        files = [file for file in bundled[name].parent.iterdir() if file.is_file()]
        for target in (folder / each for each in (*(file.name for file in files), _SCHEMA_FILE)):
            if target.exists():
                raise InputError(f"{target} exists and is not overwritten; choose another folder")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for file in files:
                shutil.copyfile(file, folder / file.name)
            (folder / _SCHEMA_FILE).write_text(_schema_text(), encoding="utf-8")
            text = f"# yaml-language-server: $schema={_SCHEMA_FILE}\n{copy.read_text(encoding='utf-8')}"
            copy.write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write to {folder} ({error.strerror}); choose another folder") from error
    if as_json:
        print_json({"ok": True, "scenario": str(copy)})
    else:
        say(f"Edit {copy}, then:\n  cosim check {copy}\n  cosim run {copy} --mode emulated")


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    print(_schema_text(), end="")


def _schema_text() -> str:
    from cosim.scenario.settings import json_schema

    return json.dumps(json_schema(), indent=2) + "\n"
