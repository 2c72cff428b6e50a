"""The side of the process that plans: it calls the hosts together, and carries the operator's messages."""

import asyncio
import queue
import threading
import uuid
import weakref
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cosim.agents.crew import Crew, make_members
from cosim.agents.hosts.station import Address, Letter, Station
from cosim.agents.interface import Problem
from cosim.agents.outcome import Unmet
from cosim.agents.post import Agent, Message, Post

#: After this long without a word from any host, nothing more will come.
_SILENCE_S = 3.0
_STATE = ("p_kw", "setpoint_kw", "held_for_s", "available", "store_kwh")
_FACTS = ("time_s", "period_s", "horizon", "seed", "periods_left")


class HostError(Exception):
    pass


class _Line:
    """A station in a thread of its own. Only letters of the present plan get through."""

    def __init__(self, listen: Address) -> None:
        self.plan = ""
        self._letters, self._loop = queue.SimpleQueue[Letter](), asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="mango", daemon=True).start()
        self._station = Station(lambda letter, _: self._letters.put(letter))
        self.address = asyncio.run_coroutine_threadsafe(self._station.open(listen), self._loop).result()

    def post(self, address: Address, kind: str, **fields: Any) -> None:
        letter = {"kind": kind, "plan": self.plan, **fields}
        asyncio.run_coroutine_threadsafe(self._station.post(letter, address), self._loop)

    def next(self, wait_s: float = _SILENCE_S) -> Letter | None:
        try:
            while (letter := self._letters.get(timeout=wait_s)).get("plan") != self.plan:
                pass
        except queue.Empty:
            return None
        if letter["kind"] == "failed":
            raise HostError(f"a host has failed with {letter['why']}")
        return letter

    def ask(self, kind: str, fields: Mapping[Address, Mapping[str, Any]]) -> dict[Address, Letter]:
        """The answers of those that give one."""
        addresses, answers = list(fields), dict[Address, Letter]()
        for number, address in enumerate(addresses):
            self.post(address, kind, host=number, **fields[address])
        while len(answers) < len(addresses) and (letter := self.next()):
            if letter["kind"] == kind:
                answers[addresses[letter["host"]]] = letter
        return answers

    def close(self) -> None:
        async def end() -> None:
            await self._station.close()
            self._loop.stop()

        asyncio.run_coroutine_threadsafe(end(), self._loop)


class _FarPost(Post):
    def __init__(self, agents: Mapping[str, Agent], line: _Line, places: Mapping[str, Address]) -> None:
        super().__init__(agents)
        self._line, self._places = line, places

    @property
    def quiet(self) -> bool:
        """It waits for a letter. One that only says that a host is busy counts too."""
        letter = self._line.next(0 if self._queue else _SILENCE_S)
        if letter and letter["kind"] == "messages":
            sent = self.sent
            super().send(Message(*each) for each in letter["messages"])
            self.sent = sent  # their senders have counted them
        return not (letter or self._queue)

    def send(self, messages: Iterable[Message]) -> None:
        outboxes = defaultdict[Address | None, list[Message]](list)
        for message in messages:
            outboxes[self._places.get(message.recipient)].append(message)
        super().send(outboxes.pop(None, ()))
        for address, each in outboxes.items():
            self._line.post(address, "messages", messages=each)  # type: ignore[arg-type]
            self.sent += len(each)

    def deliver(self) -> Message | None:
        return super().deliver() if self._queue else None


class HostedCrew(Crew):
    """A unit that no host has ever named has its agent here. One whose host is away takes no part."""

    def __init__(self, hosts: Sequence[Address], listen: Address) -> None:
        """Raises HostError unless every host answers."""
        super().__init__()
        try:
            self._hosts, self._line = hosts, _Line(listen)
        except OSError as error:
            raise HostError(f"cannot listen on {listen[0]}:{listen[1]} ({error.strerror})") from error
        weakref.finalize(self, self._line.close).atexit = False
        self.places: dict[str, Address] = {}
        answers = self._line.ask("hello", {each: {} for each in hosts})
        for host in hosts:
            if host not in answers:
                raise HostError(
                    f"no host answers at {host[0]}:{host[1]}; start `cosim serve host` there, and check `remote.listen`"
                )
            for name in answers[host]["units"]:
                if self.places.setdefault(name, host) != host:
                    raise HostError(f"two hosts have the unit {name}; remove it from one's file")

    def reachable(self, names: Sequence[str]) -> list[str]:
        self._line.plan = uuid.uuid4().hex
        present = self._line.ask("hello", {each: {} for each in self._hosts})
        self.absences = ()
        self._note_absent(set(self._hosts) - present.keys())
        return [name for name in names if name not in self.places or self.places[name] in present]

    def gather(self, scheduler: str, names: Sequence[str], problem: Problem, **options: Any) -> Post:
        places = {name: self.places[name] for name in names if name in self.places}
        common: dict[str, Any] = {"scheduler": scheduler, "names": list(names), "options": options, "places": places}
        common |= {"problem": {key: getattr(problem, key) for key in _FACTS}}
        common |= {"start": problem.time.timestamp() - problem.time_s}
        states = {name: {key: getattr(problem.units[name], key) for key in _STATE} for name in places}
        self._line.ask("begin", {host: common | {"states": each} for host, each in self._by_host(states).items()})
        self._members = make_members(scheduler, [name for name in names if name not in places], names, problem, options)
        self._post, self._counted = _FarPost(self._members, self._line, places), dict[Address, int]()
        return self._post

    def results(self, asked: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
        found = super().results(asked)
        questions = {host: {"asked": each} for host, each in self._by_host(asked).items()}
        answers = self._line.ask("results", questions)
        self._note_absent(questions.keys() - answers.keys())
        for host, answer in answers.items():
            found |= answer["results"]
            self._post.sent += answer["sent"] - self._counted.get(host, 0)
            self._counted[host] = answer["sent"]
        return {name: found[name] for name in asked if name in found}

    def _note_absent(self, hosts: set[Address]) -> None:
        for host, port in sorted(hosts):
            message = f"the host at {host}:{port} does not answer, so its units are planned off"
            self.absences = tuple({*self.absences, Unmet(0, f"{host}:{port}", 0.0, message)})

    def _by_host(self, by_unit: Mapping[str, Any]) -> dict[Address, dict[str, Any]]:
        found = defaultdict[Address, dict[str, Any]](dict)
        for name in (each for each in by_unit if each in self.places):
            found[self.places[name]][name] = by_unit[name]
        return found
