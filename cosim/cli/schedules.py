"""`cosim validate` and `cosim plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim.cli.common import (
    NO,
    DurationOption,
    JsonOption,
    RemoteOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    open_scenario,
    print_json,
    print_table,
    remote_keys,
    say,
    user_errors,
)
from cosim.cli.progress import ProgressView

if TYPE_CHECKING:
    from cosim.schedule import Schedule
    from cosim.validation.verdict import Validation

_MOST_SHOWN = 10


def _file_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="What the schedule file may leave open")


def validate(
    grid: Annotated[
        str, typer.Argument(metavar="GRID", help="ieee14, european-lv, a grid file, a SimBench code or a scenario.")
    ],
    schedule: Annotated[Path, typer.Argument(metavar="SCHEDULE", help="A CSV, Excel or Parquet file.")],
    details: Annotated[
        Path | None, typer.Option(metavar="F.parquet", help="Write every bus voltage of every step.")
    ] = None,
    repair: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Write the nearest schedule that passes.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="F.html", help="Write an offline page.")] = None,
    engine: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="lightsim2grid, power-grid-model or pandapower. Default: the fastest that fits."
        ),
    ] = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
    timezone: Annotated[str | None, _file_option("ZONE", "Of times without an offset, such as Europe/Berlin.")] = None,
    decimal: Annotated[str | None, _file_option("point|comma", "The decimal mark.")] = None,
    dates: Annotated[str | None, _file_option("ORDER", "day-first or month-first.")] = None,
    encoding: Annotated[str | None, _file_option("NAME", "Such as cp1250.")] = None,
    sheet: Annotated[str | None, _file_option("NAME", "The sheet of an Excel file.")] = None,
    time_column: Annotated[str | None, _file_option("NAME", "The column that holds the time.")] = None,
    time_unit: Annotated[str | None, _file_option("UNIT", "Of plain numbers there: ms, s, min or h.")] = None,
) -> None:
    """Check a schedule against AC power flow. Set limits like this: --set grid.limits.vm_max_pu=1.05"""
    with user_errors(as_json):
        from adapters.files import FileError
        from cosim import validation
        from cosim.scenario.document import parse_override

        def spell(error: FileError) -> str:
            flag = error.option[0].replace("_", "-") if error.option else ""
            return error.describe(f"--{flag} {{1}}")

        options = {"timezone": timezone, "decimal": decimal, "dates": dates, "encoding": encoding, "sheet": sheet}
        options |= {"time_column": time_column, "time_unit": time_unit}
        study = validation.prepare(grid, schedule, engine, dict(map(parse_override, assignments or [])), options, spell)
        with ProgressView(schedule.name) as progress:
            result = validation.examine(
                study,
                details,
                report,
                repair or False,
                lambda what, done, total: progress.show(done, total, what.lower()),
            )
    if as_json:
        print_json(result.to_dict())
    else:
        _print_verdict(result, study.schedule)
        for path in (details, report, repair if result.repair and result.repair.ok else None):
            if path:
                say(f"Wrote {path}")
    raise typer.Exit(0 if result.ok else NO)


def _print_verdict(result: "Validation", schedule: "Schedule") -> None:
    from cosim.validation import wording

    say(wording.headline(result), "bold green" if result.ok else "bold red")
    say(f"  {wording.facts(result)}")
    incidents = wording.incidents(result.violations)
    for number, incident in enumerate(incidents[:_MOST_SHOWN], 1):
        period, what, causes = wording.incident_row(schedule, incident)
        say(f"\n{number:2}. {period}: {what}" + (f"\n    mostly from {causes}" if causes else ""))
    if len(incidents) > _MOST_SHOWN:
        at_least = "at least " * bool(result.violations_omitted)
        say(f"\n... and {at_least}{len(incidents) - _MOST_SHOWN:,} more; see --report or --json")
    if result.repair:
        say(f"\nRepair: {result.repair.message}", "bold green" if result.repair.ok else "bold red")
        if result.repair.changes:
            print_table(*wording.change_rows(result.repair.changes[:_MOST_SHOWN]), numbers_from=1)
    for position, note in enumerate(result.notes):
        say(f"{'' if position else chr(10)}note: {note}", "yellow")


def plan(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="F.csv", help="The schedule file to write.")],
    duration: DurationOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    remotes: RemoteOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the scheduler alone, and write a schedule that `validate` reads."""
    with user_errors(as_json):
        from cosim import planning

        loaded = open_scenario(scenario, assignments, duration=duration, seed=seed, **remote_keys(remotes))
        with ProgressView(loaded.name) as progress:
            result = planning.plan(loaded, out=out, on_progress=progress.show)
    shortfalls = [{"time": time.isoformat(), "shortfall_kw": p_kw} for time, p_kw in result.shortfall_kw.items()]
    if as_json:
        unmet = [each | {"time": each["time"].isoformat()} for each in result.unmet]
        facts = {"ok": result.ok, "out": str(out), "steps": len(result.schedule)}
        print_json(facts | {"shortfalls": shortfalls, "unmet": unmet, "results": result.results})
    else:
        if shortfalls:
            say(f"The demand is not met in {len(shortfalls):,} of {len(result.schedule):,} periods", "bold red")
            worst = result.shortfall_kw.nlargest(_MOST_SHOWN).sort_index()
            rows = [(f"{time:%Y-%m-%d %H:%M:%S}", f"{p_kw:.4g}") for time, p_kw in worst.items()]
            print_table(
                ["The worst" if len(rows) < len(shortfalls) else "Period", "Shortfall (kW)"], rows, numbers_from=1
            )
        for each in result.unmet[:_MOST_SHOWN]:
            say(f"{each['time']:%Y-%m-%d %H:%M}: {each['message']}", "red")
        if len(result.unmet) > _MOST_SHOWN:
            say(f"... and {len(result.unmet) - _MOST_SHOWN:,} more; see --json", "red")
        if "error_kw" in result.results:
            share = f" ({result.results['error_percent']:.2f} %)" if "error_percent" in result.results else ""
            say(f"Mean absolute error: {result.results['error_kw']:.3f} kW{share}")
        for name, coalition in result.results.get("coalitions", {}).items():
            shares = {unit: f" ({share:.3g})" for unit, share in coalition.get("shares", {}).items()}
            say(f"{name}: {', '.join(unit + shares.get(unit, '') for unit in coalition['members']) or 'nobody'}")
        say(f"Wrote {len(result.schedule):,} rows to {out}. Next: cosim validate {scenario} {out}")
    raise typer.Exit(0 if result.ok else NO)
