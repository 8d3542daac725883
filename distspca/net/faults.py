"""Edges that lose or delay messages.

Such a message is sent and counted like any other, and its receiver takes it at once. It then throws the message away
unread, or holds it back for some iterations. Whether one is lost is a draw that depends only on the seed, the
iteration and the two nodes. That stands for a deadline which passes, and is the same however the nodes run.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import TypeVar, cast

import numpy as np

from distspca.errors import InputError, RunError
from distspca.net.endpoint import Host
from distspca.net.ledger.record import RECEIVED
from distspca.net.ledger.timeline import RECEIVE
from distspca.net.messages.kinds import Message
from distspca.net.messages.values import from_saved, to_saved
from distspca.net.messages.wire import Sizes
from distspca.net.node import REQUIRED, Node
from distspca.net.state import Saved, Stateful

M = TypeVar("M", bound=Message)
Edge = tuple[int, int]  # the sender and the receiver


@dataclass(frozen=True)
class Faults:
    """What the edges do to the messages of `steps`: the probability of a `loss`, and the `delay` in iterations.

    Each is one number for all edges, or a number for some of them.
    """

    steps: frozenset[str]
    loss: float | Mapping[Edge, float] = 0.0
    delay: int | Mapping[Edge, int] = 0
    seed: int = 0

    def loss_on(self, edge: Edge) -> float:
        return self.loss.get(edge, 0.0) if isinstance(self.loss, Mapping) else self.loss

    def delay_on(self, edge: Edge) -> int:
        return self.delay.get(edge, 0) if isinstance(self.delay, Mapping) else self.delay


@dataclass
class _Held:
    """A message that is still under way, or None in place of a lost one. `due` is the iteration in which it arrives."""

    sender: int
    step: str
    due: int
    size: int
    message: Message | None
    is_booked: bool = False  # whether the ledger has its receipt


class FaultyNode(Node):
    """A node whose incoming edges have `Faults`."""

    __slots__ = ("_drawn_in", "_draws", "_faults", "_held", "_tries")

    def __init__(self, index: int, host: Host, faults: Faults) -> None:
        super().__init__(index, host)
        self._faults = faults
        self._held: dict[int, list[_Held]] = {}  # by sender, in the order sent
        self._draws: list[np.ndarray] = []
        self._drawn_in, self._tries = -1, Counter[int]()

    async def receive(
        self, sender: int, kind: type[M], *, otherwise: object = REQUIRED, sizes: Sizes | None = None
    ) -> M:
        if kind.step.name not in self._faults.steps:
            return await super().receive(sender, kind, sizes=sizes)
        if (message := await self._arrive(sender, kind, sizes)) is not None:
            return message
        if otherwise is REQUIRED:
            raise self._missing(f"{kind.step.name!r} from {self.graph.describe(sender)}", "Give receive an otherwise=")
        return cast(M, otherwise)

    async def gather(
        self, kind: type[M], senders: Iterable[int] | None = None, *, sizes: Mapping[int, Sizes] | None = None
    ) -> dict[int, M]:
        if kind.step.name not in self._faults.steps:
            return await super().gather(kind, senders, sizes=sizes)
        heard, known = {}, sizes or {}
        for sender in self.senders if senders is None else senders:
            if (message := await self._arrive(sender, kind, known.get(sender))) is not None:
                heard[sender] = message
        return heard

    async def exchange(self, message: M) -> dict[int, M]:
        heard, usual = await super().exchange(message), self.graph.weights(self.index)
        self._weights = {node: weight for node, weight in usual.items() if node in heard}
        if not self.graph.is_directed:
            self._weights[self.index] += sum(weight for node, weight in usual.items() if node not in heard)
        return heard

    async def _add(self, kind: type[M], senders: Sequence[int]) -> M:
        if kind.step.name not in self._faults.steps:
            return await super()._add(kind, senders)
        if not (heard := list((await self.gather(kind, senders)).values())):
            raise self._missing(f"every {kind.step.name!r} that it was to sum", "Use gather, which may return none")
        total = heard[0]
        for message in heard[1:]:
            total = total.plus(message)
        return total

    async def _arrive(self, sender: int, kind: type[M], sizes: Sizes | None) -> M | None:
        """Take the next message from `sender`, and return the one that arrives now, if any."""
        step, delay = kind.step.name, self._faults.delay_on((sender, self.index))
        if sender not in self._next:
            await self._wait_for(sender, step)
        payload = self._take_unbooked(sender, step) if delay else super()._take(sender, step)
        message = None if self._is_lost(sender) else self._decode(kind, payload, sender, sizes)
        if not delay:
            return message
        held = self._held.setdefault(sender, [])
        held.append(_Held(sender, step, self.iteration + delay, payload.nbytes, message))
        place = next(place for place, each in enumerate(held) if each.step == step)
        if held[place].due > self.iteration:
            return None
        self._book(held[: place + 1])
        return cast(M | None, held.pop(place).message)

    def _is_lost(self, sender: int) -> bool:
        """Draw for this sender's next message. The n-th of an iteration from each sender share one vector of draws."""
        if not (probability := self._faults.loss_on((sender, self.index))):
            return False
        if self._drawn_in != self.iteration:
            self._drawn_in, self._draws, self._tries = self.iteration, [], Counter()
        if (attempt := self._tries[sender]) == len(self._draws):
            key = self._faults.seed, self.iteration, attempt, self.index
            self._draws.append(np.random.default_rng(key).random(self.graph.nodes))
        self._tries[sender] += 1
        return bool(self._draws[attempt][sender] < probability)

    # The ledger has a delayed message as received when it is handed over, so that rounds count what was waited for.
    # `_take_unbooked` and `_book` are the halves of `Endpoint._take`, which is in one piece for speed.

    def _take_unbooked(self, sender: int, expected: str) -> np.ndarray:
        step, payload = self._next.pop(sender)
        if self._numbers.get(expected) != step:
            raise self._surprise(sender, expected, step)
        if queue := self._behind.get(sender):
            self._next[sender] = queue.popleft()
        return payload

    def _take(self, sender: int, expected: str | None = None) -> np.ndarray:
        name = self._host.ledger.step_names[self._next[sender][0]]
        is_wanted = expected in (None, name)  # otherwise the message is a surprise, which is the graver mistake
        if is_wanted and name in self._faults.steps:
            raise InputError(
                f"{name!r} may be lost or delayed, so it must be read by receive or gather, which can say so"
            )
        # The ledger pairs sends and receipts in order. Waiting for this message covers all that were sent before it.
        self._book(self._held.get(sender, ()))
        return super()._take(sender, expected)

    def _book(self, messages: Sequence[_Held]) -> None:
        for each in messages:
            if not each.is_booked:
                each.is_booked = True
                self._log += self.index, each.sender, RECEIVED, 0
                if self.iteration <= self._timeline.last_iteration:
                    step, now = self._numbers[each.step], perf_counter()
                    self._timeline.add((RECEIVE, self.index, each.sender, step, self.iteration, each.size, now, 0.0))

    def finish(self) -> None:
        for held in self._held.values():
            self._book(held)

    def _missing(self, what: str, advice: str) -> RunError:
        return RunError(
            f"{self.graph.describe(self.index)} needs {what} {self._when()}, but that is lost or delayed. "
            f"{advice}, or leave this kind out of the unreliable ones"
        )

    # Checkpoints

    def _own_state(self) -> dict[str, Stateful]:
        return super()._own_state() | ({"delayed": self} if self._faults.delay else {})

    def save(self) -> Saved:
        held = [each for messages in self._held.values() for each in messages]
        return {"held": [vars(each) | {"message": to_saved(each.message, each.step)} for each in held]}

    def restore(self, saved: Saved) -> None:
        for each in saved["held"]:
            self._held.setdefault(each["sender"], []).append(_Held(**each | {"message": from_saved(each["message"])}))
