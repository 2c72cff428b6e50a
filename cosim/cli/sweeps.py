"""`cosim sweep`."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.cli.common import (
    NO,
    DurationOption,
    JsonOption,
    Mode,
    ScenarioArgument,
    SetOption,
    print_json,
    print_table,
    say,
    user_errors,
)
from cosim.cli.progress import ProgressView
from cosim.errors import InputError
from cosim.report import wording

_SHOWN = ("cost", "mean_abs_imbalance_kw", "vm_min_pu", "vm_max_pu", "violation_steps")
_MOST_ROWS = 40


def sweep(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The same folder again resumes.")],
    seeds: Annotated[str | None, typer.Option(metavar="1-20", help="Ranges and numbers, with commas between.")] = None,
    varied: Annotated[
        list[str] | None, typer.Option("--vary", metavar="KEY.PATH=A,B", help="Can be repeated, for all combinations.")
    ] = None,
    mode: Annotated[Mode, typer.Option(help="`live` is refused.")] = Mode.model,
    duration: DurationOption = None,
    assignments: SetOption = None,
    workers: Annotated[int | None, typer.Option(metavar="N", min=1, help="Default: one for each core.")] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler that you trust.")] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep each run's folder, under DIR/runs.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario over seeds and settings, into one table."""
    with user_errors(as_json):
        from cosim import sweeping
        from cosim.scenario.document import parse_override

        fixed = dict(map(parse_override, assignments or [])) | ({"duration": duration} if duration else {})
        keys = dict(map(_parse_values, varied or []))
        if len(keys) < len(varied or []):
            raise InputError("--vary names a key twice; give all its values at once, like key=a,b")
        cases = sweeping.make_cases(scenario, fixed, keys, _parse_seeds(seeds, sweeping.MOST_RUNS), mode.value)
        say(
            f"{cases[0].name} ({mode}): {len(cases):,} runs. After an interruption, the same command resumes",
            stderr=True,
        )
        with ProgressView(cases[0].name) as progress:
            table = sweeping.sweep(cases, mode.value, out, cluster, workers, keep, progress.show)
    errors = table[table["status"] == "error"]
    if as_json:
        rows = json.loads(table.to_json(orient="records", double_precision=15))
        print_json({"ok": errors.empty, "mode": mode.value, "out": str(out / sweeping.TABLE), "runs": rows})
    else:
        _print_means(table, list(keys))
        for problem in errors["problems"].unique()[:5]:
            say(f"error: {problem}", "red")
        say(f"Wrote {len(table):,} rows to {out / sweeping.TABLE}")
    raise typer.Exit(0 if errors.empty else NO)


def _print_means(table: Any, keys: list[str]) -> None:
    from cosim.comparing import FIGURES

    shown, rows = [key for key in _SHOWN if table[key].notna().any()], []
    groups = table.groupby([table[key].map(str) for key in keys], sort=False) if keys else [((), table)]
    for values, runs in list(groups)[:_MOST_ROWS]:
        means = [wording.figure(None if runs[key].isna().all() else float(runs[key].mean())) for key in shown]
        rows.append([*values, f"{runs['ok'].sum()} of {len(runs)}", *means])
    say("Means over the seeds", "bold")
    print_table([*keys, "Went well", *(FIGURES[key] for key in shown)], rows, numbers_from=len(keys))


def _parse_values(assignment: str) -> tuple[str, list[Any]]:
    from cosim.scenario.document import parse_override

    key, _, text = assignment.partition("=")
    try:
        key, values = parse_override(f"{key}=[{text}]")
    except InputError:
        values = []
    if not values:
        raise InputError(f"--vary {assignment}: write it as key.path=a,b, like scheduler.trust=true,false")
    return key, values


def _parse_seeds(text: str | None, most: int) -> Sequence[int]:
    seeds: list[int] = []
    for part in text.split(",") if text is not None else ():
        match = re.fullmatch(r"\s*(\d{1,18})(?:\s*(?:-|\.\.)\s*(\d{1,18}))?\s*", part)
        if not match or not 0 <= int(match[2] or match[1]) - int(match[1]) < most:
            raise InputError(f"--seeds {text}: write it like 1-20 or 1,5,7, with at most {most:,}")
        seeds += range(int(match[1]), int(match[2] or match[1]) + 1)
    return seeds
