"""`cosim report` and `cosim stop`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import JsonOption, print_json, say, user_errors
from cosim.errors import InputError, RunError
from cosim.recording.names import EMERGENCY_STOP, INFO, REPORT, SUMMARY

_ANSWER_WITHIN_S = 3.0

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
            (run / EMERGENCY_STOP).touch()
        except OSError as error:
            raise InputError(
                f"cannot write to {run} ({error.strerror}); press Ctrl-\\ in the run's terminal"
            ) from error
        deadline_s = time.monotonic() + _ANSWER_WITHIN_S
        while (run / EMERGENCY_STOP).exists():
            if time.monotonic() > deadline_s:
                raise RunError(f"no process of {run} answers, so NOTHING was stopped; use the wired emergency stop")
            time.sleep(0.02)
    say(f"{run} is making an emergency stop. Its terminal shows whether the safe state is confirmed.")
