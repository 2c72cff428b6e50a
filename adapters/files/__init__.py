"""One reader for schedules, series and recordings, as people and instruments save them."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from adapters.files import recordings
from adapters.files.cells import from_arrow, read_cells
from adapters.files.hints import FileError, Hints
from adapters.files.layout import to_table
from adapters.files.table import Table

__all__ = ["FileError", "Hints", "Table", "read_table", "table_from_frame"]

MAX_FILE_MB = 100


def read_table(path: Path, hints: Hints | None = None) -> Table:
    """Raises FileError, which names the file, the row and the fix."""
    hints = hints or Hints()
    try:
        if not path.is_file():
            raise FileError(path, "this is a folder, not a file" if path.is_dir() else "there is no such file")
        if path.stat().st_size > MAX_FILE_MB * 2**20:
            raise FileError(path, f"it is larger than the limit of {MAX_FILE_MB} MB; split it, or save it as Parquet")
        reader = recordings.reader_for(path)
        return reader(path, hints) if reader else to_table(path, read_cells(path, hints), hints)
    except OSError as error:
        raise FileError(path, f"it cannot be opened ({error.strerror})") from error


def table_from_frame(frame: Any, hints: Hints) -> Table:
    """A pandas DataFrame, with its time in a column or in the index."""
    path = Path("DataFrame")
    try:
        return to_table(path, from_arrow(pa.Table.from_pandas(frame, preserve_index=True)), hints)
    except (pa.ArrowException, ValueError) as error:
        raise FileError(path, f"its columns must have distinct names and one type each ({error})") from error
