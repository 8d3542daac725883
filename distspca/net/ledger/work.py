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

    The runner keeps `compute_s`, each node's seconds so far, and says when it `resumed` the running node.
    """

    def __init__(self, nodes: int) -> None:
        self.compute_s = [0.0] * nodes
        self.resumed = 0.0
        self._booked = [0.0] * nodes
        # The seconds and the times, by turn and node. A pair for a key would be made anew for each message.
        self._turns: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
        self._nodes = nodes

    def begin(self, node: int, turn: int) -> None:
        """Book, under the turn that the running node now begins, the time that it has computed since its last."""
        so_far, booked = self.compute_s[node] + perf_counter() - self.resumed, self._booked
        tally = self._turns[turn * self._nodes + node]
        tally[0] += so_far - booked[node]
        tally[1] += 1.0
        booked[node] = so_far

    def work(self) -> np.ndarray:
        """Return rows of (node, turn, mean seconds of computing before it)."""
        rows = [(*divmod(key, self._nodes)[::-1], seconds / times) for key, (seconds, times) in self._turns.items()]
        return np.array(rows).reshape(-1, 3)


def with_steps(work: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the rows of `Stopwatch.work` with the steps renumbered, so that step s becomes `numbers[s]`."""
    steps, directions = np.divmod(work[:, 1].astype(int), 2)
    return np.column_stack([work[:, 0], 2 * numbers[steps] + directions, work[:, 2]])
