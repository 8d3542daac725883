"""The count one rank keeps while a run goes on. An iteration that repeats an earlier one costs a few bytes."""

import numpy as np

from distspca.net.protocol import Protocol
from distspca.net.traffic import BYTES, MESSAGES, RECEIVER, SILENCE, Traffic


class Ledger:
    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._open: dict[int, list[int]] = {}
        self._closed: dict[int, list[bytes]] = {}
        self._known: dict[bytes, bytes] = {}
        self._last: tuple[list[int], bytes] = [], b""

    def record(self, iteration: int, step: int, sender: int, receiver: int, size: int) -> None:
        if (log := self._open.get(iteration)) is None:
            self._close(before=iteration - 1)  # nodes are seldom further apart; if they are, a log is opened again
            log = self._open[iteration] = []
        log += step, sender, receiver, size

    def traffic(self) -> Traffic:
        """What this rank's nodes have sent so far."""
        self._close(before=np.inf)
        numbers: dict[tuple[bytes, ...], int] = {}
        iterations = range(max(self._closed, default=0) + 1)
        pattern_of = [numbers.setdefault(tuple(self._closed.get(i, ())), len(numbers)) for i in iterations]
        patterns = [_summed(np.frombuffer(b"".join(pieces), np.int64).reshape(-1, 5)) for pieces in numbers]
        protocol = self._protocol
        return Traffic(protocol.nodes, protocol.steps, patterns, np.array(pattern_of), protocol.formula)

    def _close(self, before: float) -> None:
        for iteration in [each for each in self._open if each < before]:
            log = self._open.pop(iteration)
            if log != self._last[0]:
                rows = np.ones((len(log) // 4, 5), np.int64)
                rows[:, [0, 1, 2, BYTES]] = np.array(log, np.int64).reshape(-1, 4)
                piece = _summed(rows).tobytes()
                self._last = log, self._known.setdefault(piece, piece)
            self._closed.setdefault(iteration, []).append(self._last[1])


def _summed(rows: np.ndarray) -> np.ndarray:
    """One row for each step, sender and receiver, in that order."""
    if not len(rows):
        return SILENCE
    rows = rows[np.lexsort(rows[:, RECEIVER::-1].T)]
    starts = np.flatnonzero(np.append(True, (rows[1:, :MESSAGES] != rows[:-1, :MESSAGES]).any(axis=1)))
    return np.hstack([rows[starts, :MESSAGES], np.add.reduceat(rows[:, MESSAGES:], starts)])
