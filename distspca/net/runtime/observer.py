"""The observer, which is no node. It sees every node's state between two iterations, and says whether to go on.

Each rank reports the states of its nodes to the leading rank, and gets the verdict back. That is housekeeping, like a
checkpoint's, and none of it enters the ledger.
"""

import pickle
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from distspca.net.runtime.snapshots import Snapshots
from distspca.net.runtime.world import Notice, Transport

# Given the iterations that are done and the latest state of each node, returns whether another follows.
Judge = Callable[[int, Mapping[int, object]], bool]


class Observer:
    """One rank's part. `judge` is called on the leading rank, and `wake` with each node that may go on."""

    def __init__(
        self,
        judge: Judge,
        placement: Sequence[int],
        rank: int,
        transport: Transport,
        snapshots: Snapshots | None,
        wake: Callable[[int], None],
    ) -> None:
        self._judge, self._transport, self._snapshots, self._wake = judge, transport, snapshots, wake
        self._rank, self._lead_rank, self._nodes = rank, placement[-1], len(placement)
        self._running = placement.count(rank)
        self._has_reported = not self._running
        self._iteration = 0
        self.waiting: dict[int, object] = {}  # this rank's nodes that have ended the iteration, with their states
        self.goes_on = True
        # On the leading rank:
        self._awaited = set(placement) if rank == self._lead_rank else set()
        self._listening: set[int] = set()
        self._states: dict[int, object] = {}
        self._present = 0

    def arrive(self, node: int, iteration: int, state: object) -> None:
        """Note that a node of this rank has ended an iteration, or with 0, the set-up."""
        self.waiting[node], self._iteration = state, iteration

    def leave(self) -> None:
        """Note that the program of a node of this rank has returned."""
        self._running -= 1

    @property
    def is_done(self) -> bool:
        """Whether this rank has no more to do for the observer. The leading one serves until all nodes have ended."""
        return self._has_reported and not (self._running or self._awaited or self._listening)

    def act(self) -> None:
        """When no node can run: report if all of this rank's nodes have arrived, and judge if all ranks have."""
        if not self._has_reported and len(self.waiting) == self._running:
            self._has_reported, report = True, (self._rank, self._iteration, self.waiting)
            if self._rank == self._lead_rank:
                self._take_report(*report)
            else:
                self._transport.notify(self._lead_rank, Notice.REPORT, np.frombuffer(pickle.dumps(report), np.uint8))
        if self._listening and not self._awaited:
            self._give_verdict()

    def notice(self, kind: Notice, payload: np.ndarray) -> None:
        """Take another rank's report, or the leading rank's verdict."""
        if kind == Notice.REPORT:
            self._take_report(*pickle.loads(payload.data))
        else:
            self._resume(bool(payload[0]))

    def _take_report(self, rank: int, iteration: int, states: dict[int, object]) -> None:
        self._awaited.remove(rank)
        if states:  # or all of its nodes have ended
            self._listening.add(rank)
            self._states |= states
            self._iteration, self._present = iteration, self._present + len(states)

    def _give_verdict(self) -> None:
        goes_on = self._judge(self._iteration, self._states)
        if self._snapshots is not None and self._present == self._nodes:
            self._snapshots.consider(self._iteration + 1, is_last=not goes_on)
        self._awaited, self._listening, self._present = self._listening, set(), 0
        self._transport.advance()
        for rank in self._awaited:
            if rank == self._rank:
                self._resume(goes_on)
            else:
                self._transport.notify(rank, Notice.VERDICT, np.array([goes_on], np.uint8))

    def _resume(self, goes_on: bool) -> None:
        nodes, self.waiting = sorted(self.waiting), {}
        self.goes_on, self._has_reported = goes_on, False
        for node in nodes:
            self._wake(node)
