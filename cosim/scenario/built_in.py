"""The built-in schedulers: the keys that each takes, and what it records."""

from collections.abc import Callable
from dataclasses import dataclass

from cosim.agents.central import Central
from cosim.agents.interface import Scheduler
from cosim.agents.market.house import MAX_HORIZON
from cosim.agents.merit_order import MeritOrder
from cosim.agents.pdpgo import Pdpgo
from cosim.agents.trucaos import Trucaos
from cosim.agents.trucaos_r import TrucaosR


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


_EXPECTED = ("expected_miss_kw", "expected_cost")
_TREES = ("trust", "scenarios", "bin_kw")
_CHANCES = ("outcomes", "lost_load_price")
BUILT_IN = {
    "fixed": Kind(needs="file"),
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
SPECIAL_KEYS = {"groups", "split", *(key for kind in BUILT_IN.values() for key in kind.keys)}


def kind_of(name: str) -> Kind:
    return BUILT_IN.get(name, Kind(needs=None))
