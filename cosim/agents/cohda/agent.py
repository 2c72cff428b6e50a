"""A unit's agent: perceive, decide, act. It tells its choice, and never what else it could do."""

import random
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.agents.cohda.course import as_delivering
from cosim.agents.cohda.credit import Credit
from cosim.agents.cohda.memory import OUT, UNKNOWN, Configuration, Targets
from cosim.agents.cohda.space import Space
from cosim.agents.interface import Problem
from cosim.agents.post import Message
from grid_models.arrays import Array

STARTER = ".starter"
#: An inner process ends after this many decisions, or once all of up to this many members have had nothing to add.
_INNER_DECISIONS, _INNER_MEMBERS = 40, 10
#: The samples that a unit's worth to a coalition is judged by.
_VALUED = 256

Outbox = list[tuple[str, str, dict[str, Any]]]


def make_agent(
    name: str, names: list[str], problem: Problem, samples: int, decoder: str, gains: Mapping[str, float]
) -> "CohdaAgent":
    space = Space(as_delivering(problem.units[name], gains[name]), problem, samples)
    return CohdaAgent(names, names.index(name), space, decoder)


class CohdaAgent:
    """Each kind of message is a method, which returns the recipients, kinds and contents of what to send."""

    def __init__(self, names: list[str], number: int, space: Space, decoder: str) -> None:
        self._names, self._number, self._name, self.space = names, number, names[number], space
        self._decode = space.by_support_vectors if decoder == "support-vector" else space.nearest
        self._random = random.Random(f"{space.fingerprint}/{self._name}")
        self._round: int | None = None
        self._age, self._due = 0, False
        self._early: list[Message] = []
        self._last_round = -1
        self._decoded: dict[int, tuple[bytes, Array]] = {}

    def receive(self, message: Message) -> Iterator[Message]:
        """A message of a round that has yet to start here waits for that. One of an earlier round is dropped."""
        content = dict(message.content)
        number, credit = content.pop("round"), content.pop("credit", None)
        if message.kind == "start":
            self._round = self._last_round = number
        elif credit is not None and number != self._round:
            self._early += [message] * (number > self._last_round)
            return
        outbox = getattr(self, f"_on_{message.kind}")(**content)
        if credit is not None:
            outbox = outbox or [(STARTER, "idle", {})]
            for (_, _, each), part in zip(outbox, Credit(*credit).split(len(outbox)), strict=True):
                each["credit"] = part
        for recipient, kind, each in outbox:
            yield Message(self._name, recipient, kind, each | {"round": number})
        if message.kind == "start":
            waiting, self._early = self._early, []
            for early in waiting:
                yield from self.receive(early)

    def result(self, chosen_kw: Array | None = None) -> dict[str, Any]:
        """Its unit's course on the chosen schedule, or on its own."""
        model = self.space.model
        p_kw = (
            self.space.samples_kw[0].astype(float) if chosen_kw is None else self.space.operable(chosen_kw, chosen_kw)
        )
        at, contents_kwh = model.present, []
        for period in range(model.horizon if chosen_kw is not None else 0):
            contents_kwh.append(at.content_kwh[0])
            at = model.advance(period, at, p_kw[period : period + 1])
        return {
            "p_kw": p_kw,
            "setpoints_kw": model.setpoints_kw(p_kw[:, None])[:, 0],
            "contents_kwh": np.array(contents_kwh),
        }

    def _on_start(self, targets: list[Any], neighbours: list[str], memory: Configuration, task: str) -> Outbox:
        self._targets, self._neighbours, self._due = Targets(*targets), neighbours, False
        self._memory = self._told = Configuration(*memory)
        self._age = max(self._age, int(self._memory.ages[self._number]))
        if task == "probe":
            return self._probes()
        return self._on_decide() if task == "decide" else []

    def _on_memory(self, memory: Configuration) -> Outbox:
        """Perceive. The decision comes a tick later, so that one serves all that has arrived by then."""
        self._memory = self._targets.merged(self._memory, Configuration(*memory), self._number)
        if self._due or self._memory is self._told:
            return []
        self._due = True
        return [(self._name, "decide", {})]

    def _on_decide(self) -> Outbox:
        """Decide on the product and the schedule, by equation 3, and act: tell the neighbours of any news."""
        products = range(OUT if self._targets.optional else 0, len(self._targets.windows))
        self._due, self._memory = False, self._improved(self._memory, list(products))
        if self._memory is self._told:
            return []
        self._told = self._memory
        return [(name, "memory", {"memory": self._memory}) for name in self._neighbours]

    def _probes(self) -> Outbox:
        """For each other coalition an inner process: with this unit moved, the members of both choose again."""
        held, outbox = self._memory, Outbox()
        own = int(held.choices[self._number])
        for product in range(OUT, len(self._targets.windows)):
            trial = self._with(held, product, self._schedule_for(held, product))
            concerned = np.flatnonzero(np.isin(trial.choices, [each for each in (own, product) if each >= 0])).tolist()
            others = [each for each in concerned if each != self._number]
            if product != own and others:
                route = [*self._random.sample(others, min(len(others), _INNER_MEMBERS - 1)), self._number]
                content = {"memory": trial, "route": route, "quiet": 0, "left": _INNER_DECISIONS, "exact": False}
                outbox.append((self._names[route[0]], "inner", content | {"origin": self._name}))
        return outbox

    def _on_inner(
        self, memory: Configuration, route: list[int], quiet: int, left: int, uncurtailed: int = 0, **same: Any
    ) -> Outbox:
        """COHDA on a ring of one coalition or two, with their members fixed. The result goes to its `origin`.

        For `uncurtailed` more decisions PV gives all it has. If it closed the gap first, no store would ever charge.
        """
        held = Configuration(*memory)
        product = int(held.choices[self._number])
        if uncurtailed > 0 and self.space.model.units[0].spec.curtailed:
            changed = self._with(held, product, self.space.samples_kw[0].astype(float))
        else:
            changed = self._improved(held, [product], same["exact"])
        quiet, route = (quiet + 1 if changed is held and uncurtailed <= 0 else 0), [*route[1:], route[0]]
        if quiet >= len(route) or left <= 1:
            return [(same["origin"], "memory", {"memory": changed})]
        content = {"memory": changed, "route": route, "quiet": quiet, "left": left - 1, "uncurtailed": uncurtailed - 1}
        return [(self._names[route[0]], "inner", content | same)]

    def _on_collect(self) -> Outbox:
        self._round = None
        memory = getattr(self, "_memory", None)
        return [(STARTER, "result", {"memory": memory, "fingerprint": self.space.fingerprint})]

    def _on_value(self, product: int, gaps_kw: Array, members: np.ndarray, route: list[int], place: int) -> Outbox:
        """The inner process for many subsets of a coalition at once: a row of `members` for each place on the route."""
        rows, samples_kw = (
            members[place % len(members)],
            self.space.samples_kw[:_VALUED, self._targets.windows[product]],
        )
        if place < len(members):
            self._given_kw = np.zeros((rows.sum(), samples_kw.shape[1]), np.float32)
        wanted_kw = gaps_kw[rows] + self._given_kw
        self._given_kw = samples_kw[((samples_kw**2).sum(axis=1) / 2 - wanted_kw @ samples_kw.T).argmin(axis=1)]
        gaps_kw = gaps_kw.copy()
        gaps_kw[rows] = wanted_kw - self._given_kw
        content = {"product": product, "gaps_kw": gaps_kw, "members": members, "route": route, "place": place + 1}
        return [(self._names[route[place + 1]] if place + 1 < len(route) else STARTER, "value", content)]

    def _improved(self, held: Configuration, products: list[int], exact: bool = False) -> Configuration:
        """The best of these choices if that gains enough, or if it has not chosen yet. Staying out wins a tie."""
        own, own_kw, best = int(held.choices[self._number]), held.p_kw[self._number], None
        errors, gain = np.sqrt((held.gaps_kw**2).sum(axis=1)), self._targets.least_gain(held)
        leaving = (
            0.0 if own < 0 else np.linalg.norm(held.gaps_kw[own] + own_kw * self._targets.inside[own]) - errors[own]
        )
        for product in products:
            p_kw, change = self._schedule_for(held, product, exact), leaving
            if product >= 0:
                window = self._targets.windows[product]
                gap_kw = held.gaps_kw[product, window] + own_kw[window] * (product == own) - p_kw[window]
                change = np.sqrt(gap_kw @ gap_kw) - errors[product] + leaving * (product != own) + gain
            elif own != OUT:
                change -= 1e-12
            if (change < 0 or own == UNKNOWN) and (best is None or change < best[0]):
                best = change, product, p_kw
        if best is None:
            return held
        changed = self._with(held, best[1], best[2])
        return changed._replace(error=min(changed.error, np.nextafter(held.error, 0))) if own != UNKNOWN else changed

    def _schedule_for(self, held: Configuration, product: int, exact: bool = False) -> Array:
        if product == OUT:
            return self.space.samples_kw[0].astype(float)
        window, own_kw = self._targets.windows[product], held.p_kw[self._number]
        wanted_kw = held.gaps_kw[product, window] + own_kw[window] * (held.choices[self._number] == product)
        if exact:
            return self.space.by_model(wanted_kw, window, own_kw)
        if self._decoded.get(product, (b"",))[0] != wanted_kw.tobytes():
            self._decoded[product] = wanted_kw.tobytes(), self._decode(wanted_kw, window)
        return self._decoded[product][1]

    def _with(self, held: Configuration, product: int, p_kw: Array) -> Configuration:
        self._age += 1
        return self._targets.with_choice(held, self._number, product, p_kw, self._age)
