"""Devices that are recordings, read from their files."""

import math
from datetime import datetime

import numpy as np

from adapters.files import FileError, Table
from cosim.scenario.document import Document
from cosim.scenario.recorded_settings import RecordedDevice, RecordedPoint
from cosim.scenario.series import DataFiles, aligned, require_cover
from cosim.scenario.settings import ScenarioSettings
from grid_models.arrays import Array
from hil.playback import Channel, Recording

#: Unless `stale_after` says otherwise, a row is stale after this many of the usual intervals.
_STALE_INTERVALS = 3


def read_recordings(
    document: Document, settings: ScenarioSettings, files: DataFiles, start: datetime
) -> dict[str, Recording]:
    found = {}
    for name, device in settings.devices.items():
        if not isinstance(device, RecordedDevice):
            continue
        path = ("devices", name)
        found[name] = Recording(np.zeros(1), {}, math.inf)
        if table := files.read_named((*path, "url"), device.url.partition("://")[2], device):
            with files.mistakes_at(path, "url"):
                table, zero = aligned(table, device.start, start)
                require_cover(table, zero, 1e-3 if device.repeat else settings.duration or 0.0)
                channels: dict[str, Channel] = {}
                for key, point in device.points.items():
                    with files.mistakes_at((*path, "points", key), "column"):
                        channels |= {key: _channel(table, key, point)} if point.readable else {}
                found[name] = _recording(device, table.seconds_from(zero), table.lengths_s, channels)
    return found


def _channel(table: Table, name: str, point: RecordedPoint) -> Channel:
    """A power is brought to kW by the unit in its header, before its `scale`."""
    header = table.find(point.column or name)
    is_power = name.endswith(("_kw", "_kvar"))
    values = table.in_kilo(header, table.unit_of(header)) if is_power else table.values(header)
    if np.isnan(values).all():
        raise FileError(table.path, f"'{header}' has no values; choose another column", table.header_row)
    return Channel(values * point.scale + point.offset, point.over_step)


def _recording(device: RecordedDevice, times_s: Array, lengths_s: Array, channels: dict[str, Channel]) -> Recording:
    stale_after_s = device.stale_after
    if "stale_after" not in device.model_fields_set:
        stale_after_s = max(stale_after_s, _STALE_INTERVALS * float(np.median(lengths_s)))
    return Recording(times_s, channels, stale_after_s, float(lengths_s.sum()) if device.repeat else math.inf)
