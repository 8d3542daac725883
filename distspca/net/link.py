"""A node's one door to the others. Everything that passes it is counted."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from time import perf_counter
from types import coroutine
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from distspca.net.ledger import Ledger
from distspca.net.payloads import freeze
from distspca.net.snapshots import Snapshots
from distspca.net.timeline import RECEIVE, SEND, Timeline

Message = tuple[int, np.ndarray]


class Host(Protocol):
    """What a link needs of the rank it lives on."""

    step_names: list[str]
    step_numbers: dict[str, int]
    ledger: Ledger
    timeline: Timeline
    snapshots: Snapshots | None

    def deliver(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None: ...


class Link:
    """Sends never block. Messages from one node to another arrive in order, as flat read-only arrays.

    `node` is this node's number, and `lead` that of the last node: the central one, where there is one.
    """

    __slots__ = ("_awaited", "_behind", "_host", "_next", "_opened", "_prefix", "iteration", "lead", "node")

    def __init__(self, node: int, lead: int, host: Host) -> None:
        self.node = node
        self.lead = lead
        self.iteration = 0
        self._opened = perf_counter()
        self._host = host
        # The next message from each sender, and any behind it. Queues are rare, and thousands of them are slow.
        self._next: dict[int, Message] = {}
        self._behind: dict[int, deque[Message]] = {}
        self._awaited: int | None = None
        self._prefix = ""

    @property
    def seconds(self) -> float:
        """Since the run began."""
        return perf_counter() - self._opened

    def send(self, receiver: int, step: str, payload: ArrayLike = ()) -> None:
        self._post(receiver, step, freeze(payload))

    def broadcast(self, receivers: Iterable[int], step: str, payload: ArrayLike = ()) -> None:
        """One message to each receiver."""
        frozen = freeze(payload)
        for receiver in receivers:
            self._post(receiver, step, frozen)

    async def listen(self, sender: int) -> tuple[str, np.ndarray]:
        """The next message from `sender`, whatever its step."""
        if sender not in self._next:
            await self._wait_for(sender)
        return self._take(sender)

    async def receive(self, sender: int, step: str) -> np.ndarray:
        """The next message from `sender`, which must belong to `step`."""
        return (await self.gather([sender], step))[0]

    async def gather(self, senders: Iterable[int], step: str) -> list[np.ndarray]:
        """One message from each sender, in the order given."""
        payloads = []
        for sender in senders:
            if sender not in self._next:
                await self._wait_for(sender)
            payloads.append(self._take(sender, step)[1])
        return payloads

    async def total(self, senders: Iterable[int], step: str) -> np.ndarray:
        """The sum of one message from each sender, in the order given, so that a run repeats exactly."""
        first, *rest = senders
        total = (await self.receive(first, step)).copy()
        for sender in rest:
            if sender not in self._next:
                await self._wait_for(sender)
            total += self._take(sender, step)[1]
        return total

    def begin_iteration(self) -> None:
        """Book what this node sends from here on under the next iteration."""
        if self._prefix:
            return
        self.iteration += 1
        if self._host.snapshots is not None:
            self._host.snapshots.reach(self.node, self.iteration)

    @contextmanager
    def as_set_up(self, prefix: str) -> Iterator[None]:
        """Run a whole protocol as the set-up of another: its steps get a prefix, and it has no iterations."""
        self._prefix = prefix
        yield
        self._prefix = ""

    @coroutine
    def _wait_for(self, sender: int) -> Generator[None, None, None]:
        self._awaited = sender
        yield

    def _take(self, sender: int, expected: str | None = None) -> tuple[str, np.ndarray]:
        step, payload = self._next.pop(sender)
        if self._behind and (queue := self._behind.get(sender)):
            self._next[sender] = queue.popleft()
        host = self._host
        if self.iteration <= host.timeline.last_iteration:
            host.timeline.add((RECEIVE, self.node, sender, step, self.iteration, payload.nbytes, perf_counter(), 0.0))
        name = host.step_names[step].removeprefix(self._prefix)
        if expected is not None and name != expected:
            raise RuntimeError(f"node {self.node} expected {expected!r} from node {sender} and got {name!r}")
        return name, payload

    def _post(self, receiver: int, name: str, payload: np.ndarray) -> None:
        host = self._host
        if receiver == self.node or not 0 <= receiver <= self.lead:
            raise ValueError(f"node {self.node} cannot send to node {receiver}")
        try:
            step = host.step_numbers[self._prefix + name]
        except KeyError:
            raise ValueError(f"step {name!r} is not among the protocol's: {', '.join(host.step_names)}") from None
        host.ledger.record(self.iteration, step, self.node, receiver, payload.nbytes)
        if self.iteration <= host.timeline.last_iteration:
            host.timeline.add((SEND, self.node, receiver, step, self.iteration, payload.nbytes, perf_counter(), 0.0))
        host.deliver(self.node, receiver, step, payload)

    def _accept(self, sender: int, step: int, payload: np.ndarray) -> bool:
        """Take a message in, and say whether the node was waiting for it."""
        if sender in self._next:
            self._behind.setdefault(sender, deque()).append((step, payload))
            return False
        self._next[sender] = step, payload
        if self._awaited != sender:
            return False
        self._awaited = None
        return True


def hand_over(link: Link, receiver: int, step: str, payload: np.ndarray) -> None:
    """Send a large flat array without copying it. The sender must not touch it again."""
    payload.flags.writeable = False
    link._post(receiver, step, payload)


def keep(link: Link, *holders: Any) -> None:
    """Name what a checkpoint must hold for this node: each holder's `STATE` attributes. Restores them on a resume.

    Call it once, after set-up and before the first `begin_iteration`. A node that takes no part in the iterations
    calls it with no holders.
    """
    if link._host.snapshots is not None and not link._prefix:
        link.iteration = link._host.snapshots.enrol(link.node, holders)
