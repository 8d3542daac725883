"""The count one rank keeps while a run goes on: four bytes a message."""

from array import array
from collections import Counter, defaultdict

import numpy as np

from distspca.net.protocol import Protocol
from distspca.net.traffic import Traffic


class Ledger:
    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self._routes: dict[tuple[int, int, int, int], int] = {}
        self._logs: defaultdict[int, array[int]] = defaultdict(lambda: array("I"))

    def record(self, iteration: int, step: int, sender: int, receiver: int, size: int) -> None:
        routes = self._routes
        self._logs[iteration].append(routes.setdefault((step, sender, receiver, size), len(routes)))

    def traffic(self) -> Traffic:
        """What this rank's nodes have sent so far."""
        routes = list(self._routes)
        seen: dict[bytes, int] = {}
        patterns: list[np.ndarray] = []
        pattern_of = np.empty(max(self._logs, default=0) + 1, np.int64)
        for iteration in range(len(pattern_of)):
            log = self._logs.get(iteration, array("I"))
            pattern_of[iteration] = number = seen.setdefault(log.tobytes(), len(seen))
            if number == len(patterns):
                patterns.append(_pattern(Counter(log), routes))
        protocol = self._protocol
        return Traffic(protocol.nodes, protocol.steps, patterns, pattern_of, protocol.formula)


def _pattern(uses: Counter[int], routes: list[tuple[int, int, int, int]]) -> np.ndarray:
    totals: dict[tuple[int, int, int], tuple[int, int]] = {}
    for route, times in uses.items():
        step, sender, receiver, size = routes[route]
        messages, volume = totals.get((step, sender, receiver), (0, 0))
        totals[step, sender, receiver] = messages + times, volume + times * size
    return np.array([(*key, *totals[key]) for key in sorted(totals)], np.int64).reshape(-1, 5)
