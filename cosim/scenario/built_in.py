"""The built-in schedulers: the keys that each takes, and what it records."""

from collections.abc import Callable
from dataclasses import dataclass

from cosim.agents.central import Central
from cosim.agents.cohda import Cohda
from cosim.agents.interface import Scheduler
from cosim.agents.local_pricing import LocalPricing
from cosim.agents.local_pricing.feeder import MARKET
from cosim.agents.market.house import MAX_HORIZON
from cosim.agents.merit_order import MeritOrder
from cosim.agents.pdpgo import Pdpgo
from cosim.agents.trucaos import Trucaos
from cosim.agents.trucaos_r import TrucaosR
from cosim.agents.uncontrolled import Uncontrolled
from cosim.scenario.agent_settings import SchedulerSettings


@dataclass(frozen=True)
class Kind:
    make: Callable[..., Scheduler] | None = None
    needs: str | None = "demand"
    keys: tuple[str, ...] = ()  #: passed to `make`
    figures: tuple[str, ...] = ()
    auctions: bool = False
    grouped: bool = False
    optimises: bool = False  #: over the whole horizon, and without memory
    watches: bool = False  #: for breakdowns that only measurements show, unless told otherwise
    max_horizon: int | None = None
    unit_types: tuple[str, ...] | None = ("diesel", "chp")  #: that it dispatches; None for all
    other_keys: tuple[str, ...] = ()  #: that are resolved for it

    @property
    def own_keys(self) -> set[str]:
        return {*self.keys, *self.other_keys, *("groups", "split") * self.grouped}


_EXPECTED = ("expected_miss_kw", "expected_cost")
_TREES = ("trust", "scenarios", "bin_kw")
_CHANCES = ("outcomes", "lost_load_price")
BUILT_IN = {
    "fixed": Kind(needs="file", unit_types=None),
    "uncontrolled": Kind(Uncontrolled, needs=None, unit_types=None),
    "cohda": Kind(
        Cohda,
        needs=None,
        keys=("decoder", "samples", "polish", "trust", "tolerance_kw", "time_limit"),
        figures=("messages", "error_kw", "error_percent", "negotiated"),
        optimises=True,
        max_horizon=1000,
        unit_types=None,
        other_keys=("products",),
    ),
    "local-pricing": Kind(
        LocalPricing,
        needs=None,
        keys=("foresight", "reference", "time_limit"),
        figures=("losses_kw",),
        max_horizon=1000,
        unit_types=("heat_pump", "boiler", "pv", "battery", "ev"),
        other_keys=("congestion", "target", "power_flow"),
    ),
    "merit-order": Kind(MeritOrder),
    "trucaos": Kind(
        Trucaos,
        keys=("trust", "tolerance_kw", "iterations"),
        figures=("iterations", "barred", *_EXPECTED),
        auctions=True,
        max_horizon=MAX_HORIZON,
    ),
    "trucaos-r": Kind(
        TrucaosR,
        keys=(*_TREES, "tolerance_kw", "iterations", "call_share", "price_memory"),
        figures=("scenarios", "iterations", *_EXPECTED),
        auctions=True,
        grouped=True,
        max_horizon=MAX_HORIZON,
    ),
    "central": Kind(
        Central,
        keys=(*_TREES, *_CHANCES, "time_limit"),
        figures=("scenarios", *_EXPECTED),
        grouped=True,
        optimises=True,
    ),
    "pdpgo": Kind(
        Pdpgo,
        keys=(*_CHANCES, "candidates"),
        figures=("messages", "price", "expected_miss_kw"),
        optimises=True,
        watches=True,
        max_horizon=1000,
    ),
}
#: The keys that only some types use.
SPECIAL_KEYS = {key for kind in BUILT_IN.values() for key in kind.own_keys}


def kind_of(name: str) -> Kind:
    return BUILT_IN.get(name, Kind(needs=None, unit_types=None))


def figures_of(settings: SchedulerSettings) -> tuple[str, ...]:
    """What each plan gives, for `scheduler.NAME`."""
    points = (MARKET, *settings.congestion) if settings.type == "local-pricing" else ()
    endings = ("flow_kw",) if settings.reference else ("price", "flow_kw")
    return *kind_of(settings.type).figures, *(f"{point}_{ending}" for point in points for ending in endings)


def unit_figures_of(settings: SchedulerSettings) -> tuple[str, ...]:
    products = settings.products.values() if settings.type == "cohda" else ()
    return ("coalition",) * bool(products) + ("share",) * any(each.surplus is not None for each in products)
