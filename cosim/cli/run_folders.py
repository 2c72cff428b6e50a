"""The commands that work on run folders."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cosim.cli.common import INTERRUPTED, NO, JsonOption, SetOption, print_json, print_table, say, user_errors
from cosim.cli.progress import ProgressView
from cosim.errors import InputError, RunError
from cosim.recording.emergency import request_stop
from cosim.recording.names import INFO, REPORT, SUMMARY

if TYPE_CHECKING:
    from cosim.replaying import Replay

_MOST_NAMED = 12

RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]


def report(run: RunArgument, as_json: JsonOption = False) -> None:
    """Write a run's report again. For a run that was killed, also write its signals and summary."""
    with user_errors(as_json):
        from cosim.recording.completion import complete

        result = complete(run)
    if as_json:
        print_json(result.summary)
    else:
        say(f"Wrote {run / REPORT} " + "({mode}, {status}, {steps:,} steps)".format(**result.summary))


def stop(run: RunArgument) -> None:
    """Emergency stop: have a running run write every safe state at once. In its own terminal, press Ctrl-\\."""
    with user_errors():
        if not (run / INFO).is_file() or (run / SUMMARY).exists():
            raise InputError(f"{run} is not the folder of a run that is going on")
        try:
            heard = request_stop(run)
        except OSError as error:
            raise InputError(
                f"cannot write to {run} ({error.strerror}); press Ctrl-\\ in the run's terminal"
            ) from error
        if not heard:
            raise RunError(f"no process of {run} answers, so NOTHING was stopped; use the wired emergency stop")
    say(f"{run} is making an emergency stop. Its terminal shows whether the safe state is confirmed.")


def replay(
    run: RunArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new run folder. Default: one under runs/.")] = None,
    speed: Annotated[str, typer.Option(metavar="X|max", help="Simulated time per wall time.")] = "max",
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Feed a run's readings through the same logic, with no device, and compare every setpoint."""
    with user_errors(as_json):
        from cosim import replaying
        from cosim.recording.run import load_run
        from cosim.scenario.document import parse_override

        recorded, overrides = load_run(run), dict(map(parse_override, assignments or []))
        with ProgressView(f"{run} (replay)") as progress:
            steps = recorded.steps
            result = replaying.replay(
                recorded, out=out, speed=speed, overrides=overrides, on_step=lambda at, _: progress.show(at + 1, steps)
            )
    # With other settings a difference is the point.
    ok = not result.changed and (bool(overrides) or (result.identical and result.steps == steps))
    if as_json:
        facts = {key: value for key, value in vars(result).items() if key != "run"}
        print_json({"ok": ok, "mode": "replay", "identical": result.identical, **facts, "out": str(result.run.path)})
    else:
        _print_replay(result, run, steps)
    stopped = result.run.summary["status"] == "interrupted"
    raise typer.Exit(INTERRUPTED if stopped else 0 if ok else NO)


def _print_replay(result: "Replay", run: Path, steps: int) -> None:
    def listed(names: list[str]) -> str:
        return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)

    if first := result.first_difference:
        then, now = (
            "no setpoint" if kw is None else f"{kw:.10g} kW" for kw in (first["recorded_kw"], first["replayed_kw"])
        )
        say(f"The setpoints differ in {result.differing_steps:,} of {result.steps:,} steps", "bold red")
        say(f"  First in step {first['step']} at {first['time']}: {first['unit']} had {then}, and now has {now}")
    else:
        say(f"Every setpoint is identical in {result.steps:,} steps", "bold green")
    if result.steps < steps:
        say(f"  The replay ended before the recording's {steps:,} steps: {result.run.summary['status']}", "yellow")
    if result.changed:
        say(f"  Changed since the run: {listed(result.changed)}", "bold red")
    if result.open_loop:
        say(f"  Open loop from there on: {listed(result.open_loop)}", "yellow")
        say("  These still answer the old setpoints, as do the grid, imbalance, cost and trust that follow from them")
    say(f"Results are in {result.run.path}. Next: cosim compare {run} {result.run.path}")


def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders; the first is the reference.")],
    out: Annotated[Path, typer.Option(metavar="F.html", help="The page to write.")] = Path("comparison.html"),
    as_json: JsonOption = False,
) -> None:
    """Set runs side by side, as tables and as a page."""
    with user_errors(as_json):
        from cosim import comparing
        from cosim.outputs import replacing, require_writable
        from cosim.recording.run import load_run
        from cosim.report.comparison_report import tables, write_comparison

        require_writable({".html": out}, [run / REPORT for run in runs])
        result = comparing.compare(list(map(load_run, runs)))
        with replacing(out) as path:
            write_comparison(result, path)
    if as_json:
        parts = {"runs": result.figures, "settings": result.settings, "differences": result.differences}
        return print_json({"ok": True, **parts, "out": str(out)})
    for title, table in tables(result).items():
        say(title, "bold")
        print_table(*table, numbers_from=1)
        say("")
    return say(f"Wrote {out}")


def export(
    run: RunArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="F", help=".csv, .xlsx, .mat, or .cfg for COMTRADE. Default: RUN/signals.csv."),
    ] = None,
    signals: Annotated[
        list[str] | None, typer.Option("--signal", metavar="NAME", help="Such as 'diesel_*.p_kw'. Can be repeated.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a run's signals for a spreadsheet, MATLAB or a COMTRADE viewer."""
    with user_errors(as_json):
        from cosim import exporting
        from cosim.recording.run import load_run

        recorded, out = load_run(run), out or run / "signals.csv"
        written = exporting.export(recorded, out, signals or ())
    if as_json:
        print_json({"ok": True, "out": str(out), "steps": recorded.steps, "signals": written})
    else:
        say(f"Wrote {len(written):,} signals of {recorded.steps:,} steps ({recorded.info['mode']}) to {out}")
