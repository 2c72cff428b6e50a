"""Keeps a served grid or served agents from leaving the rig open in vain."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import closing
from typing import Any

from cosim.errors import RunError
from cosim.remote.agreement import link_timeout_s, terms_of
from cosim.remote.link import Link
from cosim.scenario.resolved import Scenario
from hil.errors import RigError, Stopped, Tripped
from hil.rig import Rig

_LOOK_S, _LOOKS_UNTIL_TOLD = 0.05, 12
#: For connecting, and for building an engine or a scheduler.
_START_S = 30.0


def require_served(scenario: Scenario) -> None:
    """Raises RunError unless each is there, and means the same run."""
    remote = scenario.settings.remote
    for part, address in (("grid", remote.grid), ("agents", remote.agents)):
        if address:
            try:
                with closing(Link(part, address, link_timeout_s(scenario))) as link:
                    link.take(link.send("agree", part, terms_of(scenario)))
            except RigError as error:
                raise RunError(str(error)) from error


async def overseen(
    world: Coroutine[Any, Any, None], rig: Rig, steps_done: Callable[[], int], longest_s: float, where: str
) -> None:
    """mosaik would wait without end, and without looking at the rig. Only time with a free event loop counts."""
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
    task, done, waited_s = asyncio.create_task(world), 0, 0.0
    try:
        while not (await asyncio.wait([task], timeout=_LOOK_S))[0]:
            done, waited_s = steps_done(), _LOOK_S + waited_s * (steps_done() == done)
            if waited_s > 3 * _LOOK_S:
                rig.look_up()
            if round(waited_s / _LOOK_S) == _LOOKS_UNTIL_TOLD and done:
                rig.tell("remote", f"the run is kept waiting by {where}")
            if waited_s > longest_s + _START_S * (not done):
                raise RigError(f"no answer from {where}")
        task.result()
    except (Stopped, Tripped, RigError):
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and not isinstance(error, ConnectionError):
            raise
        raise RigError(f"the run cannot use {where}: {getattr(error, 'remote_msg', None) or error}") from error
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=1.0)
