"""Series that are made from others: sums, and seeded noise."""

import math
import random
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from cosim.errors import suggest
from cosim.scenario.document import Document
from cosim.scenario.file_settings import NoiseSettings
from cosim.scenario.settings import ScenarioSettings
from grid_models.profile import Profile, add_up

MAX_NOISE_VALUES = 1_000_000


def derive_series(
    document: Document, settings: ScenarioSettings, given: Mapping[str, Profile], until_s: float
) -> dict[str, Profile]:
    """`given` are those from a file or a constant, still without their noise."""
    needs: dict[str, list[str]] = {}
    for name, series in settings.series.items():
        named = [(("sum", other), other) for other in series.sum or ()]
        named += [(("noise", "of"), series.noise.of)] if series.noise and series.noise.of else []
        needs[name] = [other for _, other in named]
        for key, other in named:
            if other not in settings.series and not document.is_faulty("series", other):
                message = f"there is no series '{other}'; {suggest(other, settings.series)}"
                document.add(("series", name, *key), message)
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        document.add(("series", circle[0]), f"it is made from itself ({' from '.join(circle)}); break the circle")
        return dict(given)
    made: dict[str, Profile] = {}
    for name in order:
        if name not in needs or not all(other in made for other in needs[name]):
            continue
        series = settings.series[name]
        if series.sum is None and name not in given:
            continue
        parts = [made[other].times(factor * series.scale) for other, factor in (series.sum or {}).items()]
        parts += [given[name]] if name in given else []
        if series.noise:
            every_s = series.noise.every or settings.step or 1.0
            if until_s / every_s > MAX_NOISE_VALUES:
                message = f"this takes more than the limit of {MAX_NOISE_VALUES:,} values; give a longer `every`"
                document.add(("series", name, "noise"), message)
                continue
            times_s = [every_s * row for row in range(math.ceil(until_s / every_s) + 1)]
            parts.append(_noise(series.noise, made.get(str(series.noise.of)), times_s, f"{settings.seed}/{name}"))
        made[name] = add_up(parts)
    return {name: made[name] for name in settings.series if name in made}


def _noise(settings: NoiseSettings, size: Profile | None, times_s: Sequence[float], seed: str) -> Profile:
    """A first-order Markov process that has its full spread from the start."""
    draw = random.Random(f"series/{seed}").gauss
    kept = math.exp(-times_s[-1] / max(len(times_s) - 1, 1) / settings.memory) if settings.memory else 0.0
    state, values = draw(0.0, 1.0), []
    for time_s in times_s:
        values.append(state * settings.sigma * (abs(size.at(time_s)) if size else 1.0))
        state = kept * state + draw(0.0, math.sqrt(1 - kept**2))
    return Profile(tuple(times_s), tuple(values))
