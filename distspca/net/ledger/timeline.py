"""Events in the order each node saw them: the opening of every run, or all of a traced one."""

from collections import defaultdict, deque

import numpy as np

SEND, RECEIVE, COMPUTE = range(3)
EVENT = np.dtype(
    [
        ("kind", "u1"),
        ("node", "i4"),
        ("peer", "i4"),
        ("step", "i2"),
        ("iteration", "i4"),
        ("bytes", "i8"),
        ("time", "f8"),
        ("duration", "f8"),
    ]
)
OPENING_LIMIT = 100_000
TRACE_LIMIT = 500_000
_LEAST_FLIGHT_SECONDS = 1e-7
_ALIGNING_PASSES = 50  # clocks that drift apart may have no offsets that fit


class Timeline:
    """One rank's events, up to a limit that bounds its memory."""

    def __init__(self, trace: bool, iterates: bool) -> None:
        """A protocol that sends nothing while it iterates is recorded whole."""
        self.last_iteration = 1 if iterates and not trace else np.inf
        self._room = TRACE_LIMIT if trace else OPENING_LIMIT
        self._events: list[tuple[int, int, int, int, int, int, float, float]] = []

    def add(self, event: tuple[int, int, int, int, int, int, float, float]) -> None:
        self._events.append(event)
        if len(self._events) >= self._room:
            self.last_iteration = -1

    def events(self, origin: float) -> np.ndarray:
        events = np.array(self._events, EVENT)
        events["time"] -= origin
        return events


def clock_offsets(events: np.ndarray) -> defaultdict[int, float]:
    """The least to add to each node's times so that every message arrives after it was sent."""
    times: defaultdict[tuple[int, int, int], list[float]] = defaultdict(list)
    for kind, node, peer, time in events[["kind", "node", "peer", "time"]].tolist():
        times[kind, node, peer].append(time)
    flights = [
        (sender, receiver, min(end - start for start, end in zip(starts, times[RECEIVE, receiver, sender])))
        for (kind, sender, receiver), starts in times.items()
        if kind == SEND and (RECEIVE, receiver, sender) in times
    ]
    offsets: defaultdict[int, float] = defaultdict(float)
    for _ in range(_ALIGNING_PASSES):
        for sender, receiver, shortest in flights:
            offsets[receiver] = max(offsets[receiver], offsets[sender] + _LEAST_FLIGHT_SECONDS - shortest)
    return offsets


def chain_lengths(events: np.ndarray) -> np.ndarray:
    """For each send, the longest chain of messages that ends with it; 0 for other events. Needs no common clock."""
    pending: defaultdict[int, deque[tuple[int, int, int]]] = defaultdict(deque)
    for index, (kind, node, peer) in enumerate(events[["kind", "node", "peer"]].tolist()):
        if kind != COMPUTE:
            pending[node].append((index, kind, peer))
    lengths = np.zeros(len(events), np.int64)
    clock = dict.fromkeys(pending, 0)
    in_flight: defaultdict[tuple[int, int], deque[int]] = defaultdict(deque)
    runnable = deque(pending)
    while runnable:
        node = runnable.popleft()
        queue = pending.get(node)
        while queue:
            index, kind, peer = queue[0]
            if kind == SEND:
                lengths[index] = clock[node] + 1
                in_flight[node, peer].append(clock[node] + 1)
                runnable.append(peer)
            elif in_flight[peer, node]:
                clock[node] = max(clock[node], in_flight[peer, node].popleft())
            else:
                break
            queue.popleft()
    return lengths
