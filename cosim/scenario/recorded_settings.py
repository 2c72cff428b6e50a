"""The keys of a device that is a recording."""

from typing import Any, Literal

from pydantic import Field

from adapters.settings import Device, Point
from cosim.scenario.file_settings import HintSettings, Moment

SCHEME = "file"


class RecordedPoint(Point):
    column: str | None = None
    """Its header, or its number where the file has none. Default: the point's name."""
    over_step: Literal["last", "mean", "rms"] = "last"
    """What to make of the rows since the step before."""


class RecordedDevice(Device, HintSettings):
    """`file://` and the path of a data file. What is written to it is dropped."""

    points: dict[str, RecordedPoint] = Field(default_factory=dict)
    start: Moment | Literal["first"] = "first"
    """The time in the file that stands for the start of the run."""
    repeat: bool = False
    """Begin again at its end."""

    @classmethod
    def check_url(cls, url: str) -> None:
        if not url.partition("://")[2]:
            raise ValueError("needs the path of a file, like file://capture.csv")

    @property
    def endpoint(self) -> tuple[Any, ...]:
        return (self.url,)
