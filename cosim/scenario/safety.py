"""The `safety:` and `faults:` sections."""

import math
from typing import Annotated

from pydantic import Field

from adapters.settings import Duration, Integer, Number, PositiveDuration, Section
from cosim.scenario.unit_parts import Positive
from hil.faults import Fault, Kind


class TripSettings(Section):
    min: Number | None = None
    max: Number | None = None
    lasting: Duration = Field(0.0, alias="for")
    """How long the signal must be beyond its limit."""
    unknown_for: Duration = 5.0
    """How long it may go without a good value before that trips too."""


class SafetySettings(Section):
    grid_guard: bool | None = None
    """Cut back setpoints that would break a limit of the grid. Default: on with `--arm`."""
    watchdog: PositiveDuration | None = None
    """In wall time. Default: three steps, and at least 700ms."""
    max_overruns: Annotated[Integer, Field(ge=1)] | None = None
    """Trip when this many steps in a row overrun."""
    emergency_stop: tuple[str, ...] = ()
    """Points, as DEVICE.POINT, that stop everything at once when they are not 0."""
    trips: dict[str, TripSettings] = Field(default_factory=dict)
    """By signal, like `genset.f_hz` or `grid.vm_max_pu`."""


class FaultSettings(Section):
    type: Kind
    target: str
    """A unit, a device or a point, as the type needs."""
    at: Duration = 0.0
    lasting: PositiveDuration | None = Field(None, alias="for")
    """Default: until the end."""
    share: Annotated[Number, Field(ge=0, le=1)] | None = None
    """For `under-delivery`: of the power that was asked for."""
    share_at_zero: Annotated[Number, Field(ge=0, le=2)] | None = None
    """For `under-delivery`: the share then runs from this at no power to `share` at the unit's maximum."""
    sigma: Positive | None = None
    """For `noise`: its standard deviation, in the point's unit."""
    by: PositiveDuration | None = None
    """For `delay`: of every answer, in wall time."""

    def fault(self, target: str) -> Fault:
        amount = self.share or self.sigma or self.by or 0.0
        return Fault(self.type, target, self.at, self.at + (self.lasting or math.inf), amount, self.share_at_zero)
