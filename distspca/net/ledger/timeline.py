"""Events in the order each node saw them: the opening of every run, or all of a traced one."""

from collections import defaultdict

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
# The most events that a rank keeps, at about 200 bytes each while it runs.
OPENING_LIMIT = 100_000
TRACE_LIMIT = 500_000
_LEAST_FLIGHT_SECONDS = 1e-7  # enough to survive a trace's rounding to nanoseconds
_ALIGNING_PASSES = 50  # clocks that drift apart may have no offsets that fit


class Timeline:
    """The events of one rank's nodes, up to a limit that bounds its memory.

    Nodes add an event only while their iteration is at most `last_iteration`.
    """

    def __init__(self, trace: bool, iterates: bool) -> None:
        """Record the whole run with `trace`, and else up to its first iteration.

        A protocol that sends nothing while it iterates has `iterates` false, and is recorded whole.
        """
        self.last_iteration = 1 if iterates and not trace else np.inf
        self._room = TRACE_LIMIT if trace else OPENING_LIMIT
        self._events: list[tuple[int, int, int, int, int, int, float, float]] = []

    def add(self, event: tuple[int, int, int, int, int, int, float, float]) -> None:
        """Record an event, with the fields of `EVENT`. The one that fills the timeline ends the recording."""
        self._events.append(event)
        if len(self._events) >= self._room:
            self.last_iteration = -1

    def events(self, origin: float) -> np.ndarray:
        """Return the events as an array of `EVENT`, with their times in seconds since `origin`."""
        events = np.array(self._events, EVENT)
        events["time"] -= origin
        return events


def clock_offsets(events: np.ndarray) -> defaultdict[int, float]:
    """Return the least seconds to add to each node's times so that every message arrives after it was sent."""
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
