"""`scheduler.products`."""

import math
from collections.abc import Mapping

from cosim.agents.products import Product
from cosim.scenario.bindings import series_exists
from cosim.scenario.document import Document
from cosim.scenario.settings import ScenarioSettings
from grid_models.profile import Profile


def resolve_products(
    document: Document, settings: ScenarioSettings, series: Mapping[str, Profile]
) -> tuple[Product, ...]:
    scheduler, products = settings.scheduler, []
    if scheduler is None or scheduler.type != "cohda":
        return ()
    if bool(scheduler.products) == (scheduler.demand is not None) and not document.is_faulty("scheduler", "products"):
        document.add(
            ("scheduler", "demand"), "cohda needs either a `demand` for all units, or `products` to divide them among"
        )
    for name, keys in scheduler.products.items():
        path = ("scheduler", "products", name)
        series_exists(document, settings, (*path, "series"), keys.series)
        if "." in name:
            document.add(path, "a name must have no dot, which separates a signal's parts")
        elif (keys.p_kw is None) == (keys.series is None) and not document.is_faulty(*path):
            document.add(path, "a product needs either a constant `p_kw` or a `series`")
        for key, time_s in (("at", keys.at), ("for", keys.lasting or 0.0)):
            if not math.isclose(time_s, round(time_s / scheduler.period) * scheduler.period):
                document.add((*path, key), f"must be a whole number of periods of {scheduler.period:g} s")
        if keys.at >= (settings.duration or math.inf):
            document.note((*path, "at"), "this is after the end of the run")
        target_kw = series.get(str(keys.series)) or Profile.constant(keys.p_kw or 0.0)
        to_s = keys.at + keys.lasting if keys.lasting else settings.duration or 0.0
        products.append(Product(name, target_kw, keys.at, to_s, keys.surplus))
    return tuple(products)
