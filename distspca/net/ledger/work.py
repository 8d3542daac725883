"""When each node computes: how long it works before each of its turns.

A *turn* is an unbroken series of sends, or of receives, of one step. Step s has turns 2s and 2s + 1.
"""

from collections import defaultdict
from time import perf_counter

import numpy as np

SENDING, RECEIVING = 0, 1
ENDING = -2  # the lead's last turn, in which it has the answer. `with_steps` leaves it as it is.


class Stopwatch:
    """Measures how long each node of one rank computes before each of its turns.

    The runner sets `since` when it resumes a node, and keeps in `unbooked` what a waiting node has computed since its
    last turn.
    """

    def __init__(self, nodes: int) -> None:
        self.since = 0.0  # the clock's time, less the running node's unbooked seconds
        self.unbooked = [0.0] * nodes
        # The seconds and the times, by turn and node. A pair for a key would be made anew for each message.
        self._turns: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
        self._nodes = nodes

    def begin(self, node: int, turn: int) -> None:
        """Book, under the turn that the running node now begins, the time that it has computed since its last."""
        now, tally = perf_counter(), self._turns[turn * self._nodes + node]
        tally[0] += now - self.since
        tally[1] += 1.0
        self.since = now

    def compute_s(self) -> list[float]:
        """Return the seconds that each node has computed in all."""
        totals = self.unbooked.copy()
        for key, (seconds, _) in self._turns.items():
            totals[key % self._nodes] += seconds
        return totals

    def work(self) -> np.ndarray:
        """Return rows of (node, turn, mean seconds of computing before it)."""
        keys = np.fromiter(self._turns, np.int64)
        means = [seconds / times for seconds, times in self._turns.values()]
        return np.array([keys % self._nodes, keys // self._nodes, means], float).T


def with_steps(work: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the rows of `Stopwatch.work` with the steps renumbered, so that step s becomes `numbers[s]`."""
    steps, directions = np.divmod(work[:, 1].astype(int), 2)
    return np.column_stack([work[:, 0], 2 * numbers[steps] + directions, work[:, 2]])
