"""Whether a value looks wrong, and what the usual slips in a Modbus map would make of it."""

from adapters.link import Connection, Sample
from adapters.modbus.client import ModbusConnection
from adapters.modbus.points import BIT_TABLES, ModbusPoint
from adapters.modbus.settings import MANUAL_FIRST
from adapters.settings import Point

Range = tuple[float, float]

_UNITS = {
    "kw": "kW", "kvar": "kvar", "kva": "kVA", "kwh": "kWh", "mw": "MW", "w": "W", "hz": "Hz", "v": "V", "kv": "kV",
    "a": "A", "pu": "pu", "percent": "%", "rpm": "rpm", "degc": "°C", "kpa": "kPa", "degree": "°",
}  # fmt: skip
#: What a lab's device can show, beside 0.
_PLAUSIBLE = {
    "Hz": (40.0, 70.0), "V": (0.01, 1e5), "A": (-2e4, 2e4), "kW": (-2e4, 2e4), "kvar": (-2e4, 2e4), "pu": (-3.0, 3.0),
    "%": (-200.0, 200.0), "rpm": (0.0, 6e3), "°C": (-60.0, 1e3),
}  # fmt: skip


def unit_of(name: str, point: Point) -> str:
    return point.unit or _UNITS.get(name.rpartition("_")[2].lower(), "") if "_" in name or point.unit else ""


def doubt(name: str, point: Point, value: float | None, band: Range | None) -> str:
    """Why a value is implausible, or an empty string."""
    if value is None or (value == 0 and not point.plausible):
        return ""
    low, high = point.plausible or band or _PLAUSIBLE.get(unit_of(name, point), (-1e12, 1e12))
    if not low <= value <= high:
        return f"implausible: outside {low:g} to {high:g}"
    return "implausible: too close to 0" if 0 < abs(point.to_raw(value)) < 1e-7 else ""


async def alternatives(connection: Connection, name: str, sample: Sample, band: Range | None) -> list[str]:
    """For a Modbus register whose value is implausible, not a number, or at an address that the device refuses."""
    if not isinstance(connection, ModbusConnection):
        return []
    device, point = connection.device, connection.device.points[name]
    unreadable = sample.value is None and "marks the value as invalid" not in sample.problem
    if point.table in BIT_TABLES or point.sunspec or not (unreadable or doubt(name, point, sample.value, band)):
        return []
    found = []
    for label, other in _slips(point).items():
        if other.address >= 0 and other.end <= 65536 and device.may_read(other.table, other.address, other.end):
            value = (await connection.read_point(other)).value
            if value is not None:
                likely = value != 0 and not doubt(name, other, value, band)
                found.append((not likely, f"{label} gives {value:.6g}{' (plausible)' * likely}"))
    return [text for _, text in sorted(found, key=lambda each: each[0])]


def _slips(point: ModbusPoint) -> dict[str, ModbusPoint]:
    opposite, other_table = {"big": "little", "little": "big"}, "input" if point.table == "holding" else "holding"
    changes: list[tuple[str, str, object]] = [
        *[("word_order", "word_order", opposite[point.word_order])] * (point.size > 1),
        ("address", "address", point.address - 1),
        ("address", "address", point.address + 1),
        ("byte_order", "byte_order", opposite[point.byte_order]),
        ("register", "table", other_table),
    ]
    first = MANUAL_FIRST[point.table]
    if first <= point.address < first + 9999:
        changes.append(("address", "address", point.address - first))
    return {f"{key}: {value}": point.model_copy(update={field: value}) for key, field, value in changes}
