"""What the ledger records of one iteration: each node's sends and receives, in the order in which it made them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

NODE, PEER, WHAT = range(3)  # the columns of `events`; WHAT is the step of a send
RECEIVED = -1
STEP, SENDER, RECEIVER, MESSAGES, BYTES = range(5)  # the columns of `rows`


@dataclass(frozen=True, eq=False)
class Pattern:
    """The sends and receives of one iteration.

    `events` has a row (NODE, PEER, WHAT) for each, sorted by node. `sizes` has the bytes of each send among them.
    Iterations that differ in their sizes alone share one `events`.
    """

    events: np.ndarray
    sizes: np.ndarray

    @property
    def sends(self) -> np.ndarray:
        """The rows of `events` that are sends, in the order of `sizes`."""
        return np.compress(self.events[:, WHAT] != RECEIVED, self.events, axis=0)

    def rows(self) -> np.ndarray:
        """Return the sends summed into rows of (STEP, SENDER, RECEIVER, MESSAGES, BYTES), sorted by the first three."""
        return summed(np.column_stack([self.sends[:, [WHAT, NODE, PEER]], np.ones_like(self.sizes), self.sizes]))


def summed(rows: np.ndarray) -> np.ndarray:
    """Return rows of (STEP, SENDER, RECEIVER, MESSAGES, BYTES), sorted, with those of one step and edge added up."""
    if not len(rows):
        return rows
    rows = rows[np.lexsort(rows[:, :MESSAGES].T[::-1])]
    keys = rows[:, :MESSAGES]
    starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
    return np.column_stack([keys[starts], np.add.reduceat(rows[:, MESSAGES:], starts)])


SILENCE = Pattern(np.zeros((0, 3), np.int32), np.zeros(0, np.int64))


class Patterns:
    """Makes patterns, and keeps one copy of what repeats."""

    def __init__(self) -> None:
        self._events: dict[bytes, np.ndarray] = {}
        self._patterns: dict[tuple[int, bytes], Pattern] = {}

    def of(self, events: np.ndarray, sizes: np.ndarray) -> Pattern:
        """Return the pattern of these events, (n, 3), and their sizes in bytes, (n,).

        The events may come in any order that keeps each node's own.
        """
        order = np.argsort(events[:, NODE], kind="stable")
        events, sizes = events[order].astype(np.int32, copy=False), sizes[order]
        raw_events, raw_sizes = events.tobytes(), sizes[events[:, WHAT] != RECEIVED].tobytes()
        if raw_events not in self._events:  # the arrays are views of the keys, so nothing is held twice
            self._events[raw_events] = np.frombuffer(raw_events, np.int32).reshape(-1, 3)
        key = id(self._events[raw_events]), raw_sizes
        if key not in self._patterns:
            self._patterns[key] = Pattern(self._events[raw_events], np.frombuffer(raw_sizes, np.int64))
        return self._patterns[key]

    def joined(self, pieces: Sequence[Pattern]) -> Pattern:
        """Return one pattern with the events of all the pieces.

        Where they share a node, the earlier piece comes first.
        """
        events = np.concatenate([piece.events for piece in pieces])
        sizes = np.zeros(len(events), np.int64)
        sizes[events[:, WHAT] != RECEIVED] = np.concatenate([piece.sizes for piece in pieces])
        return self.of(events, sizes)
