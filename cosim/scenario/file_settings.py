"""The keys of a data file, and of the `series:` section."""

from datetime import UTC, date, datetime, tzinfo
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from adapters.files.hints import Hints
from adapters.files.times import parse_zone
from adapters.settings import Duration, Number, PositiveDuration, Section
from cosim.scenario.unit_parts import Positive


def _parse_moment(value: Any) -> datetime:
    try:
        if isinstance(value, str | date) and 1900 < (moment := datetime.fromisoformat(str(value))).year < 2200:
            return moment
    except ValueError:
        pass
    raise ValueError(f"'{value}' is not a date and time; write it like 2026-01-15T00:00:00+01:00")


def _known_zone(name: str) -> str:
    parse_zone(name)
    return name


Moment = Annotated[datetime, BeforeValidator(_parse_moment), WithJsonSchema({"type": "string"})]
Zone = Annotated[str, AfterValidator(_known_zone)]


class HintSettings(Section):
    """What a data file may leave open."""

    timezone: Zone | None = None
    """Of times without an offset. Default: a zone named in the header, else the scenario's."""
    decimal: Literal["point", "comma"] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    """The sheet of an Excel file, or the variable of a .mat file."""
    time_column: str | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h"] | None = None
    """Of plain numbers in the time column."""

    def hints(self, fallback_timezone: tzinfo = UTC) -> Hints:
        zone = parse_zone(self.timezone) if self.timezone else None
        given = (self.decimal, self.dates, self.encoding, self.sheet, self.time_column, self.time_unit)
        return Hints(zone, fallback_timezone, *given)


class FileSettings(HintSettings):
    file: str | None = None


class NoiseSettings(Section):
    """Gaussian, and drawn from the seed."""

    sigma: Positive
    """The standard deviation, in kW or as a share of the series `of`."""
    of: str | None = None
    every: PositiveDuration | None = None
    """How long a value holds. Default: a step."""
    memory: Duration = 0.0
    """The time in which a deviation fades to 37 %. With 0 the values are independent."""


class SeriesSettings(FileSettings):
    column: str | None = None
    """Needed where the file has more than one."""
    value: Number | None = None
    """A constant, in place of a file."""
    sum: dict[str, Number] | None = None
    """In place of a file: other series, each with its factor."""
    synthetic: Literal["sun", "usual-sun", "temperature"] | None = None
    """In place of a file: kW for each kW of PV, from the seed or on average; or the outdoor temperature in Celsius."""
    noise: NoiseSettings | None = None
    scale: Number = 1.0
    """Applied after the conversion to kW."""
    unit: Literal["W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"] | None = None
    """Default: the unit in the header, else kW. An energy counts for each interval."""
    interpolation: Literal["hold", "linear"] = "hold"
    gaps: Literal["error", "bridge"] = "error"
    """`bridge` interpolates across missing values and rows."""
    start: Moment | Literal["first"] | None = None
    """The time in the file that stands for the start of the run, or `first` for its first row."""
