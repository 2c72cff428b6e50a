"""A host: the agents of its own units, for one plan at a time."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.agents.briefing import Briefing
from cosim.agents.crew import Member, make_members
from cosim.agents.hosts.station import Address, Letter, Station
from cosim.agents.interface import UnitStatus
from cosim.agents.post import Message
from cosim.agents.task import Task

#: While it works, it says so this often.
BEAT_S = 0.25
#: Between two looks at the network.
_BURST_S = 0.005


class Host:
    def __init__(self, task: Task) -> None:
        self._task, self._letters = task, asyncio.Queue[tuple[Letter, Address]]()
        self._station = Station(lambda *letter: self._letters.put_nowait(letter))
        self._members: dict[str, Member] = {}
        self._queue: deque[Message] = deque()
        self._plan: str | None = None
        self._beat_s, self._sent = 0.0, 0

    async def serve(self, address: Address, on_ready: Callable[[Address], None]) -> None:
        """Until it is cancelled. Raises OSError."""
        on_ready(await self._station.open(address))
        while True:
            letter, sender = await self._letters.get() if not (self._queue and self._letters.empty()) else ({}, None)
            try:
                await (self._work() if sender is None else self._read(letter, sender))
            except Exception as error:  # one plan's failure must not end the host
                self._queue.clear()
                failure = {
                    "kind": "failed",
                    "plan": letter.get("plan", self._plan),
                    "why": f"{type(error).__name__}: {error}",
                }
                await self._station.post(failure, sender or self._caller)

    async def _read(self, letter: Letter, sender: Address) -> None:
        kind, answer = letter["kind"], dict[str, Any]()
        if kind == "hello":
            answer = {"units": list(self._task.specs)}
        elif kind == "begin":
            self._caller, self._plan, self._sent = sender, letter["plan"], 0
            await self._begin(letter)
        elif letter["plan"] != self._plan:
            return
        elif kind == "results":
            found = {name: self._members[name].result(**each) for name, each in letter["asked"].items()}
            answer = {"results": found, "sent": self._sent}
        else:
            return self._queue.extend(Message(*each) for each in letter["messages"])
        await self._station.post({"kind": kind, "plan": letter["plan"], "host": letter["host"], **answer}, sender)

    async def _begin(self, letter: Letter) -> None:
        """The caller says how the units stand, and this host what they are."""
        task, facts, units = self._task, letter["problem"], {}
        self._queue.clear()
        self._places: dict[str, Address] = {name: tuple(place) for name, place in letter["places"].items()}
        if (letter["start"], facts["period_s"]) != (task.start.timestamp(), task.period_s):
            raise ValueError("its file has another `start` or `scheduler.period`; make them the same")
        for name, state in letter["states"].items():
            spec = task.specs[name]
            if (store := spec.heat or spec.cells) and state["store_kwh"] is None:
                if facts["time_s"]:
                    raise ValueError(f"it is not told the store of {name}; give that unit its `store` in both files")
                state["store_kwh"] = store.initial_kwh
            units[name] = UnitStatus(spec, **state)
        briefing = Briefing(replace(task, horizon=facts["horizon"], forecasts_kw=(), reserves=None))
        problem = replace(briefing.problem(facts["time_s"], units, np.zeros(len(task.meters))), **facts)
        self._members = {}
        for name in units:
            self._members |= make_members(letter["scheduler"], [name], letter["names"], problem, letter["options"])
            await self._beat()

    async def _work(self) -> None:
        outboxes, until_s = defaultdict[Address, list[Message]](list), time.monotonic() + _BURST_S
        while self._queue and time.monotonic() < until_s:
            message = self._queue.popleft()
            for each in self._members[message.recipient].receive(message):
                self._sent += each.sender != each.recipient
                is_ours = each.recipient in self._members
                (self._queue if is_ours else outboxes[self._places.get(each.recipient, self._caller)]).append(each)
        for address, messages in outboxes.items():
            await self._station.post({"kind": "messages", "plan": self._plan, "messages": messages}, address)
        await self._beat()

    async def _beat(self) -> None:
        if time.monotonic() - self._beat_s > BEAT_S:
            self._beat_s = time.monotonic()
            await self._station.post({"kind": "busy", "plan": self._plan}, self._caller)
        await asyncio.sleep(0)
