"""What turns a recording into a finished run folder, at the end of a run or after it was killed."""

from pathlib import Path

from filelock import FileLock, Timeout

from cosim.errors import InputError
from cosim.outputs import replacing
from cosim.recording.checksums import write_checksums
from cosim.recording.journal import to_parquet
from cosim.recording.names import LOCK, REPORT, SIGNALS, SUMMARY
from cosim.recording.run import Run, write_json
from cosim.recording.summary import Ending, summarise
from cosim.report.run_report import write_run_report


def conclude(folder: Path, ending: Ending) -> Run:
    """A full disk costs the finished files, but neither the rows nor the summary that is returned."""
    failure = ""
    try:
        to_parquet(folder)
        write_checksums(folder)
    except OSError as error:
        failure = str(error.strerror or error)
    run = Run(folder)
    run.summary = summarise(run, ending)
    try:
        if not failure:
            _write_summary_and_report(run)
    except InputError as error:
        failure = str(error)
    if failure:
        run.summary["problems"].append(
            f"the run folder is not finished ({failure}); make room, then: cosim report {folder}"
        )
        run.summary["ok"] = False
    return run


def complete(folder: Path) -> Run:
    """Raises InputError."""
    run = Run(folder)
    try:
        if (folder / LOCK).exists():
            FileLock(folder / LOCK, timeout=0).acquire()
            (folder / LOCK).unlink(missing_ok=True)
        if not (folder / SIGNALS).is_file():
            to_parquet(folder)
    except Timeout:
        raise InputError(f"{folder} is still being recorded; wait for the run to end") from None
    except OSError as error:
        raise InputError(f"cannot finish {folder} ({error.strerror or error})") from error
    if not (folder / SUMMARY).is_file():
        run.summary = summarise(
            run, Ending("unfinished", "the run was cut off; check that every unit is in its safe state")
        )
    _write_summary_and_report(run)
    return run


def _write_summary_and_report(run: Run) -> None:
    with replacing(run.path / SUMMARY) as path:
        write_json(path, run.summary)
    with replacing(run.path / REPORT) as path:
        write_run_report(run, path)
