"""Messages between agents, and the transport that carries them within one process."""

import heapq
import itertools
import random
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Protocol


class Message(NamedTuple):
    sender: str
    recipient: str
    kind: str
    content: Mapping[str, Any]  #: numbers, text and numpy arrays


class Agent(Protocol):
    def receive(self, message: Message) -> Iterable[Message]: ...


class Post:
    """Delivers in order, or each message after a seeded delay of up to `delay` ticks, which also reorders them."""

    def __init__(
        self, agents: Mapping[str, Agent], seed: str = "", delay: int = 0, tap: Callable[[Message], None] | None = None
    ) -> None:
        self.agents, self._delay, self._tap = dict(agents), delay, tap
        self._random, self._numbers = random.Random(seed), itertools.count()
        self._queue: list[tuple[float, int, Message]] = []
        self._now = 0.0
        self.sent = 0

    @property
    def quiet(self) -> bool:
        return not self._queue

    def send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            due = self._now + 1 + (self._random.uniform(0, self._delay) if self._delay else 0)
            heapq.heappush(self._queue, (due, next(self._numbers), message))
            self.sent += message.sender != message.recipient
            if self._tap:
                self._tap(message)

    def deliver(self) -> Message | None:
        """The next one. It is returned if it is not for one of the agents."""
        self._now, _, message = heapq.heappop(self._queue)
        if agent := self.agents.get(message.recipient):
            self.send(agent.receive(message))
            return None
        return message

    def ask(self, message: Message) -> Message:
        """Send it, and deliver until something comes back to its sender."""
        self.send([message])
        while not self.quiet:
            if (answer := self.deliver()) and answer.recipient == message.sender:
                return answer
        raise TimeoutError(f"an agent has dropped out, and '{message.kind}' got no answer")
