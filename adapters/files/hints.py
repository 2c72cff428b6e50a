"""What a user can say about a file that the file does not say itself, and the error that asks for it."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path


class FileError(Exception):
    """`option` names the field of `Hints` that would settle the matter, with a value to show as an example."""

    def __init__(self, path: Path, problem: str, row: int | None = None, option: tuple[str, str] | None = None) -> None:
        self.path, self.problem, self.row, self.option = path, problem, row, option
        super().__init__(self.describe("`{}: {}`"))

    def describe(self, option_format: str) -> str:
        """The message, with the option spelt as the caller's users would type it."""
        place = f"{self.path}, row {self.row}" if self.row else str(self.path)
        fix = f" with {option_format.format(*self.option)}" if self.option else ""
        return f"{place}: {self.problem}{fix}"


@dataclass(frozen=True)
class Hints:
    timezone: tzinfo | None = None  #: of times without an offset; overrides a zone named in the header
    fallback_timezone: tzinfo = UTC
    decimal: str | None = None  #: "point" or "comma"
    dates: str | None = None  #: "day-first" or "month-first"
    encoding: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    time_unit: str | None = None  #: of plain numbers in the time column
