"""The starter: it gives the agents their targets, notices when they have fallen silent, and collects the result."""

import math
import time
from collections.abc import Mapping
from functools import reduce
from typing import Any

import networkx
import numpy as np

from cosim.agents.cohda import shapley
from cosim.agents.cohda.agent import STARTER
from cosim.agents.cohda.credit import WHOLE, Credit
from cosim.agents.cohda.memory import OUT, UNKNOWN, Configuration, Targets, outranks
from cosim.agents.post import Message, Post
from grid_models.arrays import Array

#: Of the small world: each agent's neighbours on the ring, and the chance of a shortcut beside each link.
_NEIGHBOURS, _SHORTCUTS = 2, 0.5
_PROBING_ROUNDS, _POLISHES, _VALUE_SWEEPS = 6, 3, 3


class Negotiation:
    def __init__(self, post: Post, names: list[str], targets: Targets, seed: int, until_s: float = math.inf) -> None:
        self._post, self._names, self._targets, self._seed, self._until_s = post, names, targets, seed, until_s
        self._round = 0
        self.best = targets.blank(len(names))
        self.present = list(range(len(names)))  #: the agents that have not dropped out
        self.converged = True
        self._fingerprints: dict[int, int] = {}

    def run(self) -> None:
        self._hold("decide")
        for _ in range(_PROBING_ROUNDS if self._targets.optional else 0):
            before = self.best
            self._hold("probe")
            if self.best.error > 0.98 * before.error:
                break

    def polish(self, uncurtailed: bool = False) -> None:
        """Each member in turn closes the gap on its model, and no longer among its samples."""
        if route := [each for each in self.present if self.best.choices[each] >= 0]:
            first = _POLISHES * len(route) * uncurtailed
            content = {
                "route": route,
                "quiet": 0,
                "left": first + _POLISHES * len(route),
                "uncurtailed": first,
                "exact": True,
            }
            self._hold("wait", (self._names[route[0]], content | {"origin": self._names[route[0]]}))

    def settled(self, alone_kw: Array) -> Configuration:
        """`best`, in which an agent that is not known yet runs as it would alone; or all do, if that is better."""
        best, unknown = self.best, self.best.choices == UNKNOWN
        choices = np.where(unknown, OUT if self._targets.optional else 0, best.choices)
        options = [np.where(each[:, None], alone_kw, best.p_kw) for each in (unknown, choices >= 0)]
        return min((self._targets.configure(choices, each, best.ages, -1) for each in options), key=lambda c: c.error)

    def shares(self, product: int) -> dict[int, float]:
        """Each member's part of the coalition's worth, which is how much of the product's error it can remove."""
        members = [each for each in self.present if self.best.choices[each] == product]
        members.sort(key=self._fingerprints.__getitem__)  # so that equal units are interchangeable
        target_kw = self._targets.targets_kw[product, self._targets.windows[product]].astype(np.float32)

        def worth(subsets: np.ndarray) -> Array:
            content = {"product": product, "members": subsets.T, "route": members * _VALUE_SWEEPS, "place": 0}
            content |= {"gaps_kw": np.tile(target_kw, (len(subsets), 1)), "round": self._round}
            gaps_kw = self._post.ask(Message(STARTER, self._names[members[0]], "value", content)).content["gaps_kw"]
            return np.maximum(np.linalg.norm(target_kw) - np.linalg.norm(gaps_kw, axis=1), 0.0).astype(float)

        kinds = [self._fingerprints[each] for each in members]
        return dict(zip(members, shapley.shares(worth, kinds, self._seed).tolist(), strict=True)) if members else {}

    def _hold(self, task: str, inner: tuple[str, dict[str, Any]] | None = None) -> None:
        """One round. If credit is lost, so is an agent: the others then go on without it."""
        while self.converged and self.present:
            self._round += 1
            credits = WHOLE.split(len(self.present) + bool(inner))
            targets = [
                self._targets.targets_kw,
                [(w.start, w.stop) for w in self._targets.windows],
                self._targets.optional,
            ]
            common = {"round": self._round, "targets": targets, "memory": self.best, "task": task}
            for (name, neighbours), credit in zip(self._overlay().items(), credits, strict=False):
                self._post.send(
                    [Message(STARTER, name, "start", common | {"neighbours": neighbours, "credit": credit})]
                )
            if inner:
                content = inner[1] | {"memory": self.best, "round": self._round, "credit": credits[-1]}
                self._post.send([Message(STARTER, inner[0], "inner", content)])
            returned = Credit()
            while returned != WHOLE and not self._post.quiet and self.converged:
                message = self._post.deliver()
                if message and message.kind == "idle" and message.content["round"] == self._round:
                    returned = returned.plus(Credit(*message.content["credit"]))
                self.converged = time.monotonic() < self._until_s
            if not self._collect():
                return
            task, inner = "decide", None

    def _collect(self) -> bool:
        """Whether an agent has dropped out. Its unit then counts as giving nothing."""
        self._post.send(Message(STARTER, self._names[each], "collect", {"round": self._round}) for each in self.present)
        answers: dict[int, Mapping[str, Any]] = {}
        while len(answers) < len(self.present) and not self._post.quiet:
            if (message := self._post.deliver()) and (message.recipient, message.kind) == (STARTER, "result"):
                answers[self._names.index(message.sender)] = message.content
        self._fingerprints |= {number: content["fingerprint"] for number, content in answers.items()}
        memories = [Configuration(*content["memory"]) for content in answers.values() if content["memory"] is not None]
        self.best = reduce(lambda best, other: other if outranks(other, best) else best, memories, self.best)
        gone, self.present = [each for each in self.present if each not in answers], sorted(answers)
        for number in gone:
            self.best = self._targets.with_choice(self.best, number, OUT, 0 * self.best.p_kw[number], 0)
        return bool(gone)

    def _overlay(self) -> dict[str, list[str]]:
        count = len(self.present)
        if count > _NEIGHBOURS + 1:
            graph = networkx.newman_watts_strogatz_graph(count, _NEIGHBOURS, _SHORTCUTS, self._seed)
        else:
            graph = networkx.complete_graph(count)
        names = [self._names[each] for each in self.present]
        return {name: [names[other] for other in graph[at]] for at, name in enumerate(names)}
