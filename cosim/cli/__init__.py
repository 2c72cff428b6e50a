"""The `cosim` command. Commands import their work when they are called, so that `--help` is instant."""

import atexit
import gc
from typing import Annotated

import typer

from cosim.cli import devices, run_folders, running, scenario_files, schedules, serving, sweeps

app = typer.Typer(
    help="Hardware-in-the-loop co-simulation for power labs. Try: cosim run ieee14-diesel --mode emulated",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"cosim-bridge {metadata.version('cosim-bridge')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


app.command()(running.run)
app.command()(schedules.validate)
app.command()(schedules.plan)
app.command()(scenario_files.check)
app.command()(run_folders.stop)
app.command()(run_folders.report)
app.command()(run_folders.replay)
app.command()(run_folders.compare)
app.command()(run_folders.export)
app.command()(devices.probe)
app.command()(running.emulate)
app.command()(serving.serve)
app.command()(sweeps.sweep)
app.command("list")(scenario_files.list_scenarios)
app.command()(scenario_files.new)
app.command()(devices.profiles)
app.command()(devices.certificate)
app.command()(scenario_files.schema)


def main() -> None:
    """Full collections, while the libraries load and again on leaving, would take a third of a short command."""
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    atexit.register(gc.freeze)
    app(prog_name="cosim")
