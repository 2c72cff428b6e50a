"""A run's signals for other programs."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from cosim.errors import InputError, suggest
from cosim.exporting.instruments import data_file, write_comtrade, write_mat
from cosim.exporting.tables import write_csv, write_excel
from cosim.outputs import require_writable
from cosim.recording.names import INPUTS
from cosim.recording.run import Run

_WRITERS = {".csv": write_csv, ".xlsx": write_excel, ".mat": write_mat, ".cfg": write_comtrade}


def export(run: Run, out: Path, patterns: Sequence[str] = ()) -> list[str]:
    """The ending of `out` chooses the format. Returns the signals that were written."""
    ending = out.suffix.lower()
    if ending not in _WRITERS:
        raise InputError(f"{out}: its ending chooses the format; use .csv, .xlsx, .mat, or .cfg for COMTRADE")
    if not run.steps:
        raise InputError(f"{run.path} has no steps to export")
    chosen: dict[str, None] = {}
    for pattern in patterns or ["*"]:
        found = [pattern] if pattern in run.columns else [name for name in run.columns if fnmatchcase(name, pattern)]
        if not found:
            raise InputError(f"{run.path} has no signal '{pattern}'; {suggest(pattern, run.columns)}")
        chosen |= dict.fromkeys(found)
    if ending == ".cfg" and not out.exists() and data_file(out).exists():
        raise InputError(f"{out} needs {data_file(out)} for its data, and that is another file; choose another name")
    require_writable({ending: out}, (run.path / INPUTS).rglob("*"))
    _WRITERS[ending](run, list(chosen), out)
    return list(chosen)
