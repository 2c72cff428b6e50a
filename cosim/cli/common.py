"""Arguments, output and exit statuses that the commands share."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import asdict
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim.errors import CosimError, InputError

if TYPE_CHECKING:
    from cosim.scenario.resolved import Scenario

NO, BAD_INPUT, INTERRUPTED = 1, 2, 130


class Mode(StrEnum):
    model = "model"
    emulated = "emulated"
    live = "live"


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `cosim list`.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key of the file. Can be repeated."),
]
DurationOption = Annotated[str | None, typer.Option(metavar="D", help="Such as 90s or 2h, in place of the file's.")]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="In place of the file's.")]
RemoteOption = Annotated[
    list[str] | None,
    typer.Option("--remote", metavar="PART=HOST:PORT", help="A part that `cosim serve` runs. Can be repeated."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and all else to standard error.")]


def console(stderr: bool = False) -> Console:
    """What users wrote is never taken for markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(text: str, style: str = "", stderr: bool = False) -> None:
    printable = "".join(character if character.isprintable() or character == "\n" else "?" for character in text)
    screen = console(stderr)
    with suppress(OSError):  # a closed terminal must not keep a run from its safe state
        screen.print(Text(printable.encode(screen.encoding, "replace").decode(screen.encoding), style))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], numbers_from: int | None = None) -> None:
    table = Table(box=None, pad_edge=False, header_style="dim", padding=(0, 2, 0, 0))
    for position, header in enumerate(headers):
        right = numbers_from is not None and position >= numbers_from
        table.add_column(header, justify="right" if right else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    screen = console()
    if not screen.is_terminal:
        screen.width = 200
    with screen.capture() as captured:
        screen.print(table, soft_wrap=False)
    lines = "\n".join(line.rstrip() for line in captured.get().splitlines())
    print(lines.encode(screen.encoding, "replace").decode(screen.encoding))


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False), flush=True)


@contextmanager
def user_errors(as_json: bool = False, **fields: Any) -> Iterator[None]:
    """Turns errors into messages and an exit status, and keeps stray prints out of a JSON answer."""
    try:
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            yield
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    except CosimError as error:
        mistakes = error.mistakes if isinstance(error, InputError) else InputError(str(error)).mistakes
        for note in error.notes if isinstance(error, InputError) else ():
            say(f"note: {note}", "yellow", stderr=True)
        for mistake in mistakes:
            say(f"error: {mistake}", "red", stderr=True)
        if len(mistakes) > 1:
            say(f"{len(mistakes)} mistakes", stderr=True)
        if as_json:
            print_json({"ok": False, **fields, "errors": [asdict(mistake) for mistake in mistakes]})
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NO) from None


def open_scenario(source: str, assignments: list[str] | None, **keys: Any) -> "Scenario":
    """`keys` come from options that stand for a key of the file; None means not given."""
    from cosim.scenario.document import parse_override
    from cosim.scenario.loading import load_scenario

    overrides = dict(map(parse_override, assignments or []))
    scenario = load_scenario(source, overrides | {key: value for key, value in keys.items() if value is not None})
    for note in scenario.notes:
        say(f"note: {note}", "yellow", stderr=True)
    return scenario


def remote_keys(assignments: list[str] | None) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for part, _, address in (each.partition("=") for each in assignments or ()):
        if part not in ("rig", "grid", "agents", "host") or not address:
            raise InputError(f"--remote {part}: write it like rig=127.0.0.1:5555, with rig, grid, agents or host")
        key = f"remote.{part}"
        keys[key] = [*keys.get(key, []), address] if part in ("rig", "host") else address
    return keys
