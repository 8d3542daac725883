"""The causal replay: each node's recorded sends and receives, played again on a clock of our choosing.

If every message takes time 1 and nothing else takes any, the last arrival is the number of rounds. On a model of the
links it is the predicted time. Either way the result is the chain of messages that leads to that last arrival.

Iterations are replayed one by one. One that repeats an earlier one, from the same situation, is looked up instead.
"""

from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from distspca.net.ledger.record import NODE, PEER, RECEIVED, WHAT, Pattern
from distspca.net.ledger.work import RECEIVING, SENDING

_MOST_KEPT = 50_000  # events, at about 300 bytes each. Beyond that a passage is played again when its chain is wanted.


@dataclass(frozen=True)
class Ports:
    """Every node has one full-duplex port. A message occupies it for `overhead`, and `byte_time[node]` a byte.

    Only messages of a step that `passes` use them.
    """

    overhead: float
    byte_time: Sequence[float]
    passes: Sequence[bool]


@dataclass(frozen=True)
class Clock:
    """The time that messages and computing take in a replay.

    A message of a step is `latency[step]` under way, and waits for the `ports`, if there are any. `work[node, turn]` is
    the computing that goes before that turn; see `work.py`.
    """

    latency: Sequence[float]
    ports: Ports | None = None
    work: Mapping[tuple[int, int], float] | None = None


class Hop(NamedTuple):
    """A message of the chain. `age` is by how many iterations it was booked before the one in which it was replayed.

    `computing` passed on its sender since the hop before arrived; `transfer` is its time in ports and their queues.
    """

    step: int
    age: int
    sender: int
    receiver: int
    computing: float
    transfer: float


class _Script:
    """One node's events in one pattern, as (peer, step or RECEIVED, bytes)."""

    __slots__ = ("events",)

    def __init__(self, events: list[tuple[int, int, int]]) -> None:
        self.events = events


class _Situation(NamedTuple):
    """The state of a replay between two iterations. Times count from the last arrival so far.

    Each clock, that last arrival, and each unread message is a *slot*, numbered in this order: a chain may end there.
    """

    clocks: tuple[float, ...]
    ports: tuple[float, ...]  # when each node's port is free to send, then to receive
    unread: tuple[tuple[int, int, int, float], ...]  # sender, receiver, step, arrival
    # A node whose message is booked in a later iteration waits for it: (node, script, position, age).
    waiting: tuple[tuple[int, _Script, int, int], ...]


class _Passage:
    """The replay of one iteration, which leads from one situation to the next.

    The *cause* of a send is the message that its sender last had to wait for: that message's number in this iteration,
    or ~slot of the situation before.
    """

    def __init__(self, before: _Situation, scripts: dict[int, _Script], gap: int, clock: Clock) -> None:
        self._before, self._gap, self._clock = before, gap, clock
        self._forgotten: Pattern | None = None
        self.repeats = False
        nodes = len(before.clocks)
        self._times = list(before.clocks)
        self._causes = [~node for node in range(nodes)]
        self._since = list(before.clocks)  # when each node's cause arrived
        self._sending, self._receiving = list(before.ports[:nodes]), list(before.ports[nodes:])
        self._unread: defaultdict[tuple[int, int], deque[tuple[float, int, int]]] = defaultdict(deque)
        for slot, (sender, receiver, step, arrival) in enumerate(before.unread, nodes + 1):
            self._unread[sender, receiver].append((arrival, ~slot, step))
        self._queues: dict[int, deque[tuple[_Script, int, int]]] = {}
        for node, script, position, age in before.waiting:
            self._queues.setdefault(node, deque()).append((script, position, age + gap))
        for node, script in scripts.items():
            self._queues.setdefault(node, deque()).append((script, 0, 0))
        self._under_way: list[tuple[float, int, int, int, int, float]] = []
        self._blocked_by = [-1] * nodes
        self._turns = [-1] * nodes
        self._sent: list[tuple[int, int, int, int, int, float, float]] = []
        self._arrivals: dict[int, float] = {}
        self._chains: dict[int, tuple[int, tuple[Hop, ...]]] = {}
        self._play(nodes)

    def chain_to(self, slot: int) -> tuple[int, tuple[Hop, ...]]:
        """Return the slot of the situation before from which the chain to `slot` comes, and its hops since."""
        if slot in self._chains:
            return self._chains[slot]
        if self._forgotten is not None:
            chain = _Passage(self._before, _scripts(self._forgotten), self._gap, self._clock).chain_to(slot)
        else:
            cause, hops = self._slots[slot], []
            while cause >= 0:
                arrival = self._arrivals[cause]
                cause, step, age, sender, receiver, computing, left = self._sent[cause]
                hops.append(Hop(step, age, sender, receiver, computing, arrival - left - self._clock.latency[step]))
            chain = ~cause, tuple(reversed(hops))
        if self.repeats:
            self._chains[slot] = chain
        return chain

    def forget(self, pattern: Pattern) -> None:
        """Free the record of each message. `pattern`, which was played here, will be played again if need be."""
        self._forgotten = pattern
        del self._sent, self._arrivals, self._slots

    def arrivals(self) -> Iterator[tuple[int, float]]:
        """Yield the sender and the time of arrival of each message. A node's come in the order that it sent them."""
        for number, (_, _, _, sender, *_) in enumerate(self._sent):
            yield sender, self._arrivals[number]

    def _play(self, nodes: int) -> None:
        """Run every node, and deliver the messages in the order of time, until none is under way."""
        last, last_cause, ports = 0.0, ~nodes, self._clock.ports
        for node in list(self._queues):
            self._run(node)
        while self._under_way:  # in the order in which their first bytes arrive
            arrival, number, sender, receiver, size, last_byte = heappop(self._under_way)
            step = self._sent[number][1]
            if ports is not None and ports.passes[step]:
                passed = max(self._receiving[receiver], arrival) + ports.overhead + size * ports.byte_time[receiver]
                self._receiving[receiver], arrival = passed, max(passed, last_byte)
            self._arrivals[number] = arrival
            if arrival >= last:
                last, last_cause = arrival, number
            self._unread[sender, receiver].append((arrival, number, step))
            if self._blocked_by[receiver] == sender:
                self._run(receiver)
        self._conclude(last, last_cause)

    def _run(self, node: int) -> None:
        """Play a node's events until it needs a message that has not arrived."""
        queue, work, now = self._queues[node], self._clock.work, self._times[node]
        self._blocked_by[node] = -1
        while queue:
            script, start, age = queue.popleft()
            events = script.events
            for position in range(start, len(events)):
                peer, step, size = events[position]
                if step != RECEIVED:
                    if work is not None:
                        now += self._work(node, 2 * step + SENDING, work)
                    self._send(node, peer, step, size, age, now)
                elif unread := self._unread.get((peer, node)):
                    arrival, cause, step = unread.popleft()
                    if work is not None:
                        now += self._work(node, 2 * step + RECEIVING, work)
                    if arrival >= now:
                        now = self._since[node] = arrival
                        self._causes[node] = cause
                else:
                    queue.appendleft((script, position, age))
                    self._times[node], self._blocked_by[node] = now, peer
                    return
        self._times[node] = now

    def _work(self, node: int, turn: int, work: Mapping[tuple[int, int], float]) -> float:
        """Return the computing that goes before an event. Only the first event of a turn has any."""
        before, self._turns[node] = self._turns[node], turn
        return 0.0 if turn == before else work.get((node, turn), 0.0)

    def _send(self, node: int, peer: int, step: int, size: int, age: int, now: float) -> None:
        """Put a message under way, as soon as the sender's port is free."""
        start = end = now
        if (ports := self._clock.ports) is not None and ports.passes[step]:
            start = max(now, self._sending[node])
            end = self._sending[node] = start + ports.overhead + size * ports.byte_time[node]
        latency = self._clock.latency[step]
        heappush(self._under_way, (start + latency, len(self._sent), node, peer, size, end + latency))
        self._sent.append((self._causes[node], step, age, node, peer, now - self._since[node], now))

    def _conclude(self, last: float, last_cause: int) -> None:
        """Set `elapsed` and the situation `after`, given the last arrival and its message, and free the rest."""

        def since_last(times: Iterable[float]) -> tuple[float, ...]:
            relative = [time - last for time in times]
            rounded = {time: round(time, 13) for time in set(relative)}  # so that a situation can recur
            return tuple([rounded[time] for time in relative])

        # A port that has been idle for long is as good as one that has just become free.
        earliest = min(self._times)
        ports = [max(time, earliest) for time in (*self._sending, *self._receiving)]
        unread = [(pair, *each) for pair, queue in self._unread.items() for each in queue]
        arrivals = since_last(arrival for _, arrival, _, _ in unread)
        self.elapsed = last
        self.still_computing = [now - since for now, since in zip(self._times, self._since)]  # since each node's cause
        self.after = _Situation(
            since_last(self._times),
            since_last(ports),
            tuple([(*pair, step, arrival) for (pair, _, _, step), arrival in zip(unread, arrivals)]),
            tuple([(node, *entry) for node, queue in self._queues.items() for entry in queue]),
        )
        self._slots = [*self._causes, last_cause, *(cause for _, _, cause, _ in unread)]
        del self._unread, self._queues, self._times, self._since, self._sending, self._receiving, self._blocked_by
        del self._turns


def replay(
    iterations: Iterable[tuple[int, Pattern]], nodes: int, clock: Clock
) -> tuple[float, Iterator[tuple[int, tuple[Hop, ...]]]]:
    """Return the time of the last arrival, and the chain of messages to it: each iteration's hops, the last first."""
    numbers, passages = _passages(iterations, nodes, clock)
    return sum(passage.elapsed for passage in passages), _chain(zip(reversed(numbers), reversed(passages)), nodes)


def _chain(backwards: Iterable[tuple[int, _Passage]], nodes: int) -> Iterator[tuple[int, tuple[Hop, ...]]]:
    """Follow the chain back from the last arrival, and yield each iteration that has hops on it, with those."""
    slot, later = nodes, 0
    following: tuple[Hop, ...] = ()  # the hops of iteration `later`, held back until their computing is known
    for iteration, passage in backwards:
        if slot < nodes and (spent := passage.still_computing[slot]):  # towards that hop, but in an earlier iteration
            following = following[0]._replace(computing=following[0].computing + spent), *following[1:]
        slot, hops = passage.chain_to(slot)
        if hops:
            if following:
                yield later, following
            later, following = iteration, hops
    if following:
        yield later, following


def durations(iterations: Iterable[tuple[int, Pattern]], nodes: int, clock: Clock) -> list[tuple[int, float]]:
    """Return each iteration's number, and the time by which it puts off the last arrival."""
    return [(iteration, passage.elapsed) for iteration, passage in zip(*_passages(iterations, nodes, clock))]


def depths(pattern: Pattern, nodes: int) -> np.ndarray:
    """Return, for each row of `pattern.sends`, the length of the longest chain of messages that ends with it.

    It is 0 for a send that follows the receipt of a message which the pattern does not hold.
    """
    sends = pattern.sends
    steps = int(sends[:, WHAT].max(initial=0)) + 1
    _, (passage,) = _passages([(0, pattern)], nodes, Clock([1.0] * steps))
    found, next_row = np.zeros(len(sends), np.int64), np.searchsorted(sends[:, NODE], np.arange(nodes)).tolist()
    for sender, arrival in passage.arrivals():
        found[next_row[sender]] = arrival
        next_row[sender] += 1
    return found


def _passages(
    iterations: Iterable[tuple[int, Pattern]], nodes: int, clock: Clock
) -> tuple[Sequence[int], list[_Passage]]:
    """Replay the iterations in turn, and return their numbers and passages. Iterations that repeat share one."""
    situation = _Situation((0.0,) * nodes, (0.0,) * (2 * nodes * (clock.ports is not None)), (), ())
    situations = {situation: situation}
    scripts: dict[int, dict[int, _Script]] = {}
    known: dict[tuple[int, int, int], _Passage] = {}
    numbers = array("q")
    passages: list[_Passage] = []
    kept = 0
    for iteration, pattern in iterations:
        gap = iteration - numbers[-1] if numbers else 0
        kind = id(pattern.events if clock.ports is None else pattern)  # without ports the sizes do not matter
        key = id(situation), kind, gap
        if key in known:
            known[key].repeats = True
        else:
            played = scripts.get(kind) or _scripts(pattern)
            known[key] = passage = _Passage(situation, played, gap, clock)
            passage.after = situations.setdefault(passage.after, passage.after)
            if kept > _MOST_KEPT:
                passage.forget(pattern)
            if kept <= _MOST_KEPT or passage.after.waiting:  # a situation that names a script recurs only with it
                scripts[kind] = played
            kept += len(pattern.events)
        numbers.append(iteration)
        passages.append(known[key])
        situation = known[key].after
    return numbers, passages


def _scripts(pattern: Pattern) -> dict[int, _Script]:
    """Return the events of each node that has any in this pattern."""
    events, sizes = pattern.events, np.zeros(len(pattern.events), np.int64)
    sizes[events[:, WHAT] != RECEIVED] = pattern.sizes
    by_node: defaultdict[int, list[tuple[int, int, int]]] = defaultdict(list)
    for node, event in zip(events[:, NODE].tolist(), zip(*events[:, [PEER, WHAT]].T.tolist(), sizes.tolist())):
        by_node[node].append(event)
    return {node: _Script(each) for node, each in by_node.items()}
