"""A node's one door to the others, and its mailbox. Everything that passes the door is counted."""

from collections import deque
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from typing import Protocol, TypeVar, cast

import numpy as np

from distspca.errors import InputError, RunError
from distspca.net.codecs import load_kernels
from distspca.net.codecs.streams import MakeCodec, Streams
from distspca.net.graph import Graph
from distspca.net.ledger.log import Ledger
from distspca.net.ledger.record import RECEIVED
from distspca.net.ledger.timeline import RECEIVE, SEND, Timeline
from distspca.net.ledger.work import RECEIVING, SENDING, Stopwatch
from distspca.net.messages.kinds import Message
from distspca.net.messages.wire import Layout, Sizes, Wire
from distspca.net.state import Stateful

M = TypeVar("M", bound=Message)
# Adding more vectors than this, each at most this long, is quicker in one call than one by one.
_MANY, _SHORT = 32, 512


def _awaitable(suspensions: int) -> Awaitable[None]:
    """It returns to the runner that many times. It has no frame of its own, which a coroutine would cost."""
    return cast(Awaitable[None], type("Wait", (), {"__await__": staticmethod(partial(iter, [None] * suspensions))})())


NO_WAIT, SUSPENSION = _awaitable(0), _awaitable(1)


class Host(Protocol):
    """What a node needs of the rank that it lives on."""

    graph: Graph
    wire: Wire
    step_numbers: dict[str, int]
    ledger: Ledger
    timeline: Timeline
    stopwatch: Stopwatch
    has_checkpoints: bool

    def deliver(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None:
        """Put a payload in its receiver's mailbox, on this rank or another."""

    def enrol(self, node: int, groups: Mapping[str, Stateful]) -> int:
        """Register what checkpoints hold of a node. On a resume, restore it and return the iterations behind it."""

    def reach(self, node: int, iteration: int) -> None:
        """Note that a node begins an iteration."""

    def skip_checkpoint(self, iteration: int) -> None:
        """Save no checkpoint at the start of this iteration."""

    async def goes_on(self, node: int, state: object) -> bool:
        """Show the observer a node's state between two iterations, and return whether another follows."""


class Endpoint:
    """The lowest part of a `Node`: it packs and codes messages, writes them to the ledger, and holds those that arrive.

    Sends never block. Messages from one node to another arrive in order. `post` and the `take` methods deal in bare
    payloads, for `Node` and `Link`.
    """

    __slots__ = (
        *("_awaited", "_behind", "_expected", "_host", "_is_coded", "_is_set_up", "_layouts", "_log", "_next"),
        *("_hears", "_numbers", "_opened", "_reach", "_stopwatch", "_streams", "_timeline", "_turn"),
        *("graph", "index", "iteration", "lead"),
    )

    def __init__(self, index: int, host: Host) -> None:
        self.index, self.graph = index, host.graph
        self.lead = host.graph.nodes - 1
        self.iteration = 0
        self._host, self._timeline, self._stopwatch = host, host.timeline, host.stopwatch
        self._numbers, self._layouts = host.step_numbers, host.wire.layouts
        self._reach, self._hears = host.graph.reach(index)
        self._streams, self._is_coded = Streams(), False
        self._log = host.ledger.enter(0)
        # The next (step, payload) from each sender, and any behind it. Queues are rare, and thousands are slow.
        self._next: dict[int, tuple[int, np.ndarray]] = {}
        self._behind: dict[int, deque[tuple[int, np.ndarray]]] = {}
        self._awaited: int | None = None
        self._expected: str | None = None
        self._is_set_up = False
        self._opened, self._turn = perf_counter(), -1

    @property
    def seconds(self) -> float:
        """The time since the run began."""
        return perf_counter() - self._opened

    @property
    def is_complex(self) -> bool:
        """Whether fields of the type VALUE are complex in this run."""
        return self._host.wire.is_complex

    def begin_iteration(self) -> None:
        """Book what this node sends from here on under the next iteration."""
        if not self._is_set_up:
            self._log = self._host.ledger.enter(self.iteration + 1, self.iteration)
            self.iteration += 1
            self._turn = -1
            if self._host.has_checkpoints or self.index == self.lead:
                self._host.reach(self.index, self.iteration)

    def use_codecs(self, makers: Mapping[str, MakeCodec], are_compiled: bool = True) -> None:
        """Give this node the run's codecs, by the names that fields ask for. Both ends of an edge need the same."""
        self._streams.makers, self._is_coded = makers, bool(makers)
        if makers and are_compiled:
            load_kernels()

    def keep(self, **groups: Stateful) -> None:
        """Name what a checkpoint holds of this node, under stored names, and restore it on a resume.

        Call it after the set-up and before the first iteration; later calls do nothing. A node that takes no part in
        the iterations names nothing.
        """
        self._enrol({**groups, **self._own_state()} if groups else {})

    def keep_codecs(self) -> None:
        """Do as `keep`, for a node that iterates and remembers nothing else."""
        self._enrol(self._own_state())

    def skip_next_checkpoint(self) -> None:
        """Say, on the lead, that a longer run would not have had the next iteration, so none is to resume there."""
        self._host.skip_checkpoint(self.iteration + 1)

    @contextmanager
    def as_set_up(self, prefix: str) -> Iterator[None]:
        """Run a whole protocol as the set-up of another: its steps are booked with a prefix, and in no iteration."""
        numbers = self._numbers
        self._numbers = {name.removeprefix(prefix): step for name, step in numbers.items() if name.startswith(prefix)}
        self._is_set_up = True
        try:
            yield
        finally:
            self._numbers, self._is_set_up = numbers, False
            self._streams, self._is_coded = Streams(), False

    def _own_state(self) -> dict[str, Stateful]:
        return {"codecs": self._streams}

    def _enrol(self, groups: Mapping[str, Stateful]) -> None:
        if not self._is_set_up and (behind := self._host.enrol(self.index, groups)):
            self._log = self._host.ledger.enter(behind, self.iteration)
            self.iteration = behind

    # Sending

    def _layout(self, kind: type[M]) -> Layout[M]:
        return self._layouts.get(kind) or self._host.wire.layout(kind)

    def _encode(self, message: M, peer: int) -> tuple[np.ndarray, M]:
        """Return the payload, and the message as it will arrive."""
        kind = type(message)
        layout = self._layouts.get(kind) or self._host.wire.layout(kind)
        if self._is_coded and (codecs := self._streams.codecs(kind, peer, True)):
            return layout.encode(message, codecs)
        payload = layout.pack(message)
        return payload, layout.unpack(payload) if layout.converts else message

    def post(self, messages: Iterable[tuple[int, np.ndarray]], name: str) -> None:
        """The door: every (receiver, payload) of every protocol passes here, and is written to the ledger."""
        host, index, log, reach, step = self._host, self.index, self._log, self._reach, self._numbers.get(name)
        if step is None:
            raise InputError(f"step {name!r} is not among the protocol's: {', '.join(self._numbers)}")
        is_timed, turn = self.iteration <= self._timeline.last_iteration, 2 * step + SENDING
        for receiver, payload in messages:
            if receiver not in reach or receiver == index:
                raise self._no_edge(f"send {name!r} to", receiver, "neighbours", self.graph.neighbours(index))
            if self._turn != turn:
                self._turn = turn
                self._stopwatch.begin(index, turn)
            log += index, receiver, step, payload.nbytes
            if is_timed:
                self._timeline.add((SEND, index, receiver, step, self.iteration, payload.nbytes, perf_counter(), 0.0))
            host.deliver(index, receiver, step, payload)

    # Receiving

    def _wait_for(self, sender: int, step: str | None = None) -> Awaitable[None]:
        """Return to the runner until something from `sender` has arrived. `step` is for a report of a deadlock."""
        if sender not in self._hears or sender == self.index:
            raise self._no_sender(sender, step)
        self._awaited, self._expected = sender, step
        return SUSPENSION

    def _take(self, sender: int, expected: str | None = None) -> np.ndarray:
        """Take the next payload from `sender` out of the mailbox, and write that to the ledger."""
        step, payload = self._next.pop(sender)
        if expected is not None and self._numbers.get(expected) != step:
            raise self._surprise(sender, expected, step)
        if self._behind and (queue := self._behind.get(sender)):
            self._next[sender] = queue.popleft()
        self._log += self.index, sender, RECEIVED, 0
        if self._turn != (turn := 2 * step + RECEIVING):
            self._turn = turn
            self._stopwatch.begin(self.index, turn)
        if self.iteration <= self._timeline.last_iteration:
            self._timeline.add((RECEIVE, self.index, sender, step, self.iteration, payload.nbytes, perf_counter(), 0.0))
        return payload

    async def take(self, sender: int, step: str) -> np.ndarray:
        """Wait for the next payload from `sender`, which must be of this step."""
        if sender not in self._next:
            await self._wait_for(sender, step)
        return self._take(sender, step)

    async def take_each(self, senders: Iterable[int], step: str) -> list[np.ndarray]:
        """Wait for a payload of this step from each sender, and return them in that order."""
        payloads, arrived = [], self._next
        for sender in senders:
            if sender not in arrived:
                await self._wait_for(sender, step)
            payloads.append(self._take(sender, step))
        return payloads

    async def take_sum(self, senders: Iterable[int], step: str) -> np.ndarray:
        """Wait for a payload of this step from each sender, and add them in that order."""
        (first, *rest), arrived = senders, self._next
        if first not in arrived:
            await self._wait_for(first, step)
        total = self._take(first, step).copy()
        if len(rest) > _MANY and 1 < total.size <= _SHORT:  # still row by row
            return np.asarray(np.array([total, *await self.take_each(rest, step)]).sum(axis=0, dtype=total.dtype))
        for sender in rest:
            if sender not in arrived:
                await self._wait_for(sender, step)
            total += self._take(sender, step)
        return total

    def _decode(self, kind: type[M], payload: np.ndarray, peer: int, sizes: Sizes | None = None) -> M:
        if self._is_coded and (codecs := self._streams.codecs(kind, peer, False)):
            return self._layout(kind).decode(payload, codecs)
        if sizes:
            return self._host.wire.layout(kind, sizes).unpack(payload)
        layout: Layout[M] = self._layouts.get(kind) or self._host.wire.layout(kind)
        return layout.unpack(payload)

    # Mistakes

    def _surprise(self, sender: int, expected: str, step: int) -> RunError:
        graph, name = self.graph, self._host.ledger.step_names[step]
        return RunError(
            f"{graph.describe(self.index)} expected {expected!r} from {graph.describe(sender)} and got {name!r}, "
            f"{self._when()}. Messages from one node must be read in the order in which it sent them"
        )

    def _no_sender(self, sender: int, step: str | None) -> InputError:
        what = "a message" if step is None else repr(step)
        return self._no_edge(f"receive {what} from", sender, "senders", self.graph.senders(self.index))

    def _no_edge(self, action: str, peer: object, relation: str, others: tuple[int, ...]) -> InputError:
        listed = ", ".join(map(str, others[:8])) + (f" and {len(others) - 8:,} more" if len(others) > 8 else "")
        reason = f"its {relation} are {listed}" if others else f"it has no {relation}"
        target = "itself" if peer == self.index else f"node {peer!r}"
        return InputError(f"{self.graph.describe(self.index)} cannot {action} {target}, with no edge for it: {reason}")

    def _when(self) -> str:
        return f"in iteration {self.iteration}" if self.iteration else "before the first iteration"
