"""One reader for schedules, series and recordings, as people and instruments save them."""

from pathlib import Path

from adapters.files import recordings
from adapters.files.cells import read_cells
from adapters.files.hints import FileError, Hints
from adapters.files.layout import to_table
from adapters.files.table import Table

__all__ = ["FileError", "Hints", "Table", "read_table"]

MAX_FILE_MB = 100


def read_table(path: Path, hints: Hints | None = None) -> Table:
    """Raises FileError, which names the file, the row and the fix."""
    hints = hints or Hints()
    try:
        if not path.is_file():
            raise FileError(
                path, "this is a folder, not a file" if path.is_dir() else "there is no such file"
            )
        if path.stat().st_size > MAX_FILE_MB * 2**20:
            raise FileError(
                path, f"it is larger than the limit of {MAX_FILE_MB} MB; split it, or save it as Parquet"
            )
        reader = recordings.reader_for(path)
        return reader(path, hints) if reader else to_table(path, read_cells(path, hints), hints)
    except OSError as error:
        raise FileError(path, f"it cannot be opened ({error.strerror})") from error
