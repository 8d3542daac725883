"""A node's one door to the others. Everything that passes it is counted."""

from collections import deque
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from time import perf_counter
from typing import Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from distspca.net.ledger.log import Ledger
from distspca.net.ledger.record import RECEIVED
from distspca.net.ledger.timeline import RECEIVE, SEND, Timeline
from distspca.net.ledger.work import RECEIVING, SENDING, Stopwatch
from distspca.net.messages.payloads import freeze
from distspca.net.runtime.snapshots import Snapshots
from distspca.net.runtime.world import Transport
from distspca.net.state import Stateful


def _awaitable(suspensions: int) -> Awaitable[None]:
    """It returns to the runner that many times. It has no frame of its own, which a coroutine would cost."""
    return cast(Awaitable[None], type("Wait", (), {"__await__": staticmethod(partial(iter, [None] * suspensions))})())


NO_WAIT, SUSPENSION = _awaitable(0), _awaitable(1)


class Host(Protocol):
    """What a link needs of the rank it lives on."""

    step_numbers: dict[str, int]
    ledger: Ledger
    timeline: Timeline
    stopwatch: Stopwatch
    snapshots: Snapshots | None
    transport: Transport

    def deliver(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None: ...


class Link:
    """Sends never block. Messages from one node to another arrive in order, as flat read-only arrays.

    The methods with an underscore are for `Network`, which puts typed messages and collectives on a link.

    Attributes
    ----------
    node : int
        This node's number, from 0.
    lead : int
        The last node's number: the central one's, where there is one.

    Examples
    --------
    >>> from distspca.framework import Algorithm, Step
    >>> async def local(link):
    ...     link.send(link.lead, "up", 2 * await link.receive(link.lead, "down"))
    >>> async def central(link, monitor):
    ...     link.broadcast(range(link.lead), "down", [1.0, 2.0])
    ...     total = await link.total(range(link.lead), "up")
    ...     return monitor.result(monitor.check(0.0, 0.0), total=total)
    >>> Algorithm("echo", [Step("down"), Step("up")], local, central).run(3).total.tolist()
    [6.0, 12.0]
    """

    __slots__ = (
        "_awaited",
        "_behind",
        "_expected",
        "_host",
        "_is_set_up",
        "_log",
        "_next",
        "_numbers",
        "_opened",
        "_timeline",
        "_turn",
        "iteration",
        "lead",
        "node",
    )

    def __init__(self, node: int, lead: int, host: Host) -> None:
        self.node = node
        self.lead = lead
        self.iteration = 0
        self._opened = perf_counter()
        self._host, self._timeline = host, host.timeline
        self._numbers = host.step_numbers
        self._log = host.ledger.enter(0)
        # The next (step, payload) from each sender, and any behind it. Queues are rare, and thousands are slow.
        self._next: dict[int, tuple[int, np.ndarray]] = {}
        self._behind: dict[int, deque[tuple[int, np.ndarray]]] = {}
        self._awaited: int | None = None
        self._expected: str | None = None
        self._is_set_up = False
        self._turn = -1

    @property
    def seconds(self) -> float:
        """Since the run began."""
        return perf_counter() - self._opened

    def send(self, receiver: int, step: str, payload: ArrayLike = ()) -> None:
        self._post(receiver, step, freeze(payload))

    def broadcast(self, receivers: Iterable[int], step: str, payload: ArrayLike = ()) -> None:
        """One message to each receiver."""
        self._post_to_all(receivers, step, freeze(payload))

    async def listen(self, sender: int) -> tuple[str, np.ndarray]:
        """The next message from `sender`, whatever its step."""
        if sender not in self._next:
            await self._wait_for(sender)
        return self._host.ledger.step_names[self._next[sender][0]], self._take(sender)

    async def receive(self, sender: int, step: str) -> np.ndarray:
        """The next message from `sender`, which must belong to `step`."""
        if sender not in self._next:
            await self._wait_for(sender, step)
        return self._take(sender, step)

    async def gather(self, senders: Iterable[int], step: str) -> list[np.ndarray]:
        """One message from each sender, in the order given."""
        payloads, waiting, number = [], self._next, self._numbers.get(step)
        for sender in senders:
            if sender not in waiting:
                await self._wait_for(sender, step)
            if waiting[sender][0] != number:
                raise self._surprise(sender, step)
            payloads.append(self._take(sender))
        return payloads

    async def total(self, senders: Iterable[int], step: str) -> np.ndarray:
        """The sum of one message from each sender, in the order given, so that a run repeats exactly."""
        first, *rest = senders
        total = (await self.receive(first, step)).copy()
        if len(rest) > 32 and 1 < total.size <= 512:  # many short ones: one call adds them, still row by row
            return np.asarray(np.array([total, *await self.gather(rest, step)]).sum(axis=0, dtype=total.dtype))
        for sender in rest:
            if sender not in self._next:
                await self._wait_for(sender, step)
            total += self._take(sender, step)
        return total

    def begin_iteration(self) -> None:
        """Book what this node sends from here on under the next iteration."""
        if self._is_set_up:
            return
        self._log = self._host.ledger.enter(self.iteration + 1, leaving=self.iteration)
        self.iteration += 1
        self._turn = -1
        if self.node == self.lead:
            self._host.transport.advance()
        if self._host.snapshots is not None:
            self._host.snapshots.reach(self.node, self.iteration)

    def _keep(self, groups: Mapping[str, Stateful]) -> None:
        if (snapshots := self._host.snapshots) is not None and not self._is_set_up:
            behind = snapshots.enrol(self.node, groups)
            if behind:
                self._log = self._host.ledger.enter(behind, leaving=self.iteration)
                self.iteration = behind

    def _wait_for(self, sender: int, step: str | None = None) -> Awaitable[None]:
        self._awaited, self._expected = sender, step
        return SUSPENSION

    def _has_next(self, sender: int, step: str) -> bool:
        return self._next[sender][0] == self._numbers.get(step)

    def _take(self, sender: int, expected: str | None = None) -> np.ndarray:
        if expected is not None and self._numbers.get(expected) != self._next[sender][0]:
            raise self._surprise(sender, expected)
        step, payload = self._next.pop(sender)
        if self._behind and (queue := self._behind.get(sender)):
            self._next[sender] = queue.popleft()
        self._log += self.node, sender, RECEIVED, 0
        if self._turn != (turn := 2 * step + RECEIVING):
            self._turn = turn
            self._host.stopwatch.begin(self.node, turn)
        if self.iteration <= self._timeline.last_iteration:
            self._timeline.add((RECEIVE, self.node, sender, step, self.iteration, payload.nbytes, perf_counter(), 0.0))
        return payload

    def _surprise(self, sender: int, expected: str) -> RuntimeError:
        name = self._host.ledger.step_names[self._next[sender][0]]
        return RuntimeError(f"node {self.node} expected {expected!r} from node {sender} and got {name!r}")

    def _post(self, receiver: int, name: str, payload: np.ndarray) -> None:
        self._post_each(((receiver, payload),), name)

    def _post_to_all(self, receivers: Iterable[int], name: str, payload: np.ndarray) -> None:
        self._post_each(zip(receivers, repeat(payload)), name)

    def _post_each(self, messages: Iterable[tuple[int, np.ndarray]], name: str) -> None:
        """The door: every message of every protocol passes here, and is written to the ledger's log."""
        host, node, log, step = self._host, self.node, self._log, self._numbers.get(name)
        if step is None:
            raise ValueError(f"step {name!r} is not among the protocol's: {', '.join(self._numbers)}")
        is_timed, turn = self.iteration <= self._timeline.last_iteration, 2 * step + SENDING
        for receiver, payload in messages:
            if receiver == node or not 0 <= receiver <= self.lead:
                raise ValueError(f"node {node} cannot send to node {receiver}")
            if self._turn != turn:
                self._turn = turn
                host.stopwatch.begin(node, turn)
            log += node, receiver, step, payload.nbytes
            if is_timed:
                self._timeline.add((SEND, node, receiver, step, self.iteration, payload.nbytes, perf_counter(), 0.0))
            host.deliver(node, receiver, step, payload)


def hand_over(link: Link, receiver: int, step: str, payload: np.ndarray) -> None:
    """Send a large flat array without copying it. The sender must not touch it again."""
    payload.flags.writeable = False
    link._post(receiver, step, payload)


@contextmanager
def as_set_up(link: Link, prefix: str) -> Iterator[None]:
    """Run a whole protocol as the set-up of another: its steps are booked with a prefix, and it has no iterations."""
    numbers = link._numbers
    link._numbers = {name.removeprefix(prefix): step for name, step in numbers.items() if name.startswith(prefix)}
    link._is_set_up = True
    try:
        yield
    finally:
        link._numbers, link._is_set_up = numbers, False
