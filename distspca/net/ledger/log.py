"""The record one rank keeps while a run goes on. An iteration that repeats an earlier one costs a few bytes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from distspca.net.ledger.record import SILENCE, Pattern, Patterns
from distspca.net.ledger.traffic import Traffic
from distspca.net.messages.steps import Step


class _OpenIteration:
    """The log of an iteration, and the number of nodes that are still in it."""

    def __init__(self) -> None:
        self.log: list[int] = []
        self.writers = 0


class Ledger:
    """Collects the sends and receives of one rank's nodes, by iteration.

    Nodes may be in different iterations. When the last node leaves one, its log is reduced to a `Pattern`.
    """

    def __init__(self, nodes: Sequence[str], steps: Sequence[Step], formula: str = "") -> None:
        self.step_names = [step.name for step in steps]
        self._nodes, self._steps, self._formula = nodes, steps, formula
        self._open: defaultdict[int, _OpenIteration] = defaultdict(_OpenIteration)
        self._closed: dict[int, Pattern] = {}
        self._patterns = Patterns()
        self._last: tuple[list[int], Pattern] = [], SILENCE

    def enter(self, iteration: int, leaving: int | None = None) -> list[int]:
        """Move a node into `iteration` from the one that it is `leaving`, and return the new iteration's log.

        The log is a flat list, which the node extends by (node, peer, step or RECEIVED, bytes) for each event.
        """
        if leaving is not None:
            left = self._open[leaving]
            left.writers -= 1
            if not left.writers:
                self._closed[leaving] = self._pattern(leaving)
                del self._open[leaving]
        entered = self._open[iteration]
        entered.writers += 1
        return entered.log

    def traffic(self) -> Traffic:
        """Return what this rank's nodes have done so far."""
        found = self._closed | {iteration: self._pattern(iteration) for iteration in self._open}
        last = max((iteration for iteration, pattern in found.items() if pattern is not SILENCE), default=0)
        numbers: dict[Pattern, int] = {}
        pattern_of = [numbers.setdefault(found.get(iteration, SILENCE), len(numbers)) for iteration in range(last + 1)]
        return Traffic(self._nodes, self._steps, list(numbers), np.array(pattern_of), self._formula)

    def _pattern(self, iteration: int) -> Pattern:
        """Return the pattern of an open iteration's log, joined to any part of it that was closed before."""
        log = self._open[iteration].log
        if log != self._last[0]:
            table = np.array(log, np.int64).reshape(-1, 4)
            self._last = log.copy(), self._patterns.of(table[:, :3], table[:, 3]) if log else SILENCE
        earlier = self._closed.get(iteration, SILENCE)  # nodes that run ahead may have closed it once already
        return self._last[1] if earlier is SILENCE else self._patterns.joined([earlier, self._last[1]])
