"""SunSpec's chain of models: finding them on a device, and laying them out for the emulator."""

from collections.abc import Awaitable, Callable, Mapping, Sequence

from adapters.modbus.points import ModbusPoint

MARKER = (0x5375, 0x6E53)  # "SunS"
_BASES = (40000, 50000, 0)
_END = 0xFFFF
_MOST_MODELS = 200
_LENGTHS = {1: 66, 103: 50, 123: 24, 704: 65, 713: 7}

#: Each model's ID with the address of its ID register, and its length.
Models = dict[int, tuple[int, int]]


async def discover(read: Callable[[int], Awaitable[Sequence[int] | None]]) -> Models | None:
    """`read` gives the two registers at an address, or None if the device refuses. None without a SunSpec map."""
    for base in _BASES:
        if tuple(await read(base) or ()) == MARKER:
            models: Models = {}
            address = base + 2
            for _ in range(_MOST_MODELS):
                header = await read(address) if address < 65535 else None
                if not header or header[0] in (_END, 0):
                    break
                models.setdefault(header[0], (address, header[1]))
                address += header[1] + 2
            return models
    return None


def locate(point: ModbusPoint, models: Models | None) -> tuple[ModbusPoint, ModbusPoint | None]:
    """The point at its address on this device, and its scale factor there. Raises ValueError."""
    place = point.sunspec
    if place is None:
        return point, None
    if models is None:
        raise ValueError(f"the device has no SunSpec map at {', '.join(map(str, _BASES))}")
    if place.model not in models:
        raise ValueError(f"the device has no SunSpec model {place.model}; it has {', '.join(map(str, models))}")
    start, length = models[place.model]
    if _extent(point) > length + 2 or start + _extent(point) > 65536:
        raise ValueError(f"the device's SunSpec model {place.model} is too short for this point")
    located = point.model_copy(update={"address": start + point.address, "sunspec": None})
    if place.scale_factor is None:
        return located, None
    factor = {"register": "holding", "address": start + place.scale_factor, "type": "int16"}
    return located, ModbusPoint.model_validate(factor)


def scaled(point: ModbusPoint, factor: float | None) -> ModbusPoint:
    """Raises ValueError for "not implemented", 0x8000, and anything else outside SunSpec's range."""
    if factor is None or not -10 <= factor <= 10:
        raise ValueError("the device gives no valid SunSpec scale factor")
    return point.model_copy(update={"scale": point.scale * 10.0**factor})


def lay_out(points: Mapping[str, ModbusPoint]) -> tuple[dict[int, int], dict[str, ModbusPoint]]:
    """The holding registers of a map with the models that the points use, and the points within it."""
    lengths = {1: _LENGTHS[1]}
    for point in points.values():
        if point.sunspec:
            model = point.sunspec.model
            lengths[model] = max(lengths.get(model, _LENGTHS.get(model, 0)), _extent(point) - 2)
    chain, models = list(MARKER), {}
    for model, length in lengths.items():
        models[model] = _BASES[0] + len(chain), length
        chain += [model, length, *[0] * length]
    words = dict(enumerate([*chain, _END, 0], _BASES[0])) if any(p.sunspec for p in points.values()) else {}
    placed, factors = {}, dict[int, int]()
    for name, point in points.items():
        placed[name], factor = locate(point, models)
        if factor and point.sunspec:
            placed[name] = scaled(placed[name], factors.setdefault(factor.address, point.sunspec.emulate))
    return words | {address: factor % 65536 for address, factor in factors.items()}, placed


def _extent(point: ModbusPoint) -> int:
    assert point.sunspec
    return max(point.end, (point.sunspec.scale_factor or 0) + 1)
