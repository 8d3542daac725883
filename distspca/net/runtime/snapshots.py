"""A consistent snapshot of all nodes at the start of one iteration, for checkpoints.

The lead announces in iteration t that the snapshot is taken at the start of t + 1, and goes on only when every rank has
heard, so none can miss it. Each rank then ships its nodes'
states and its ledger to the lead. None of this is the algorithm's traffic, so none of it is counted.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from io import BytesIO
from time import monotonic

import numpy as np

from distspca.errors import InputError
from distspca.net.ledger.log import Ledger
from distspca.net.ledger.traffic import Traffic, merge
from distspca.net.runtime.archive import read_archive, write_archive
from distspca.net.runtime.world import Notice, Transport
from distspca.net.state import Saved, Stateful


class Checkpoints:
    """When to take snapshots, where they go, and the one to resume from."""

    def __init__(self, interval: float, save: Callable[[Saved], None], saved: Saved | None) -> None:
        self.interval = interval
        self.save = save
        self.saved = saved
        self.last_wanted = False
        self.last_taken = False
        self.earlier_seconds = 0.0 if saved is None else float(saved.get("seconds", 0.0))


class Snapshots:
    """One rank's part in taking snapshots."""

    def __init__(
        self, checkpoints: Checkpoints, placement: Sequence[int], rank: int, ledger: Ledger, transport: Transport
    ) -> None:
        self._checkpoints = checkpoints
        self._ledger = ledger
        self._transport = transport
        self._rank = rank
        self._lead = len(placement) - 1
        self._lead_rank = placement[-1]
        self._ranks = set(placement)
        self._hosted = placement.count(rank)
        self._groups: dict[int, Mapping[str, Stateful]] = {}
        self._due: int | None = None
        self._is_last = False
        self.unwanted = -1  # an iteration whose snapshot is not to be saved
        self.lead_decides = True  # or the observer does, which knows when all nodes are between two iterations
        self._states: dict[str, dict[str, Saved]] = {}
        self._parts: list[Saved] | None = None
        self._began_at = self._saved_at = monotonic()

    def enrol(self, node: int, groups: Mapping[str, Stateful]) -> int:
        """Register a node's state and restore it, the first time. Returns the number of iterations that brings."""
        if node in self._groups:
            return 0
        self._groups[node] = groups
        saved = self._checkpoints.saved
        self._ship_when_complete()
        if saved is None or not groups:
            return 0
        for name, state in saved["nodes"][str(node)].items():
            groups[name].restore(state)
        return int(saved["iteration"]) - 1

    def reach(self, node: int, iteration: int) -> None:
        """Note that a node begins an iteration, and copy its state if that is the one of the snapshot."""
        if node not in self._groups:
            raise InputError(f"with a checkpoint, node {node} must loop over node.iterations, or call node.keep first")
        if iteration == self._due:
            self._states[str(node)] = {name: deepcopy(state.save()) for name, state in self._groups[node].items()}
            if node == self._lead:
                self._checkpoints.last_taken = self._is_last
            self._ship_when_complete()
        elif node == self._lead and self.lead_decides:
            self.consider(iteration + 1)

    def notice(self, kind: Notice, payload: np.ndarray) -> None:
        """Take the lead's announcement of a snapshot, or another rank's part of one."""
        if kind == Notice.SNAPSHOT_DUE:
            self._due = int(payload[0])
            self._ship_when_complete()
        else:
            self._collect(read_archive(BytesIO(payload.data)))

    def whole_run(self, traffic: Traffic) -> Traffic:
        """Put the traffic from before a resume in place of the repeated set-up."""
        saved = self._checkpoints.saved
        if saved is None:
            return traffic
        return merge([Traffic.from_tree(saved["traffic"]), traffic.between(saved["iteration"])])

    @property
    def awaits_parts(self) -> bool:
        """Whether the lead's rank has its own part of a snapshot, and others are on their way."""
        return bool(self._parts) and self._due is None

    def consider(self, iteration: int, is_last: bool = False) -> None:
        """On the lead's rank: announce a snapshot at the start of this iteration, if one is due or it `is_last`."""
        checkpoints = self._checkpoints
        if self._parts is not None:
            self._transport.poll()  # a lead that computes alone would never read its mail
        elif is_last or checkpoints.last_wanted or monotonic() - self._saved_at >= checkpoints.interval:
            self._due, self._is_last, self._parts = iteration, checkpoints.last_wanted, []
            self._transport.announce(self._ranks - {self._rank}, Notice.SNAPSHOT_DUE, np.array([iteration]))

    def _ship_when_complete(self) -> None:
        """Send this rank's part to the lead, once all of its nodes have copied their states."""
        if self._due is None or len(self._groups) < self._hosted:
            return
        if len(self._states) < sum(map(bool, self._groups.values())):
            return
        traffic = self._ledger.traffic().between(0, self._due)
        part = {"iteration": self._due, "nodes": self._states, "traffic": traffic.to_tree()}
        self._due, self._states = None, {}
        if self._rank == self._lead_rank:
            self._collect(part)
        else:
            write_archive(buffer := BytesIO(), part)
            self._transport.notify(self._lead_rank, Notice.SNAPSHOT_PART, np.frombuffer(buffer.getvalue(), np.uint8))

    def _collect(self, part: Saved) -> None:
        """On the lead's rank: take one part, and save the snapshot when all are in."""
        assert self._parts is not None
        self._parts.append(part)
        if len(self._parts) < len(self._ranks):
            return
        parts, self._parts = self._parts, None
        if part["iteration"] == self.unwanted:
            return
        traffic = self.whole_run(merge([Traffic.from_tree(each["traffic"]) for each in parts]))
        nodes = {node: state for each in parts for node, state in each["nodes"].items()}
        snapshot = {"iteration": part["iteration"], "nodes": nodes, "traffic": traffic.to_tree()}
        self._checkpoints.save(snapshot | {"seconds": self._checkpoints.earlier_seconds + monotonic() - self._began_at})
        self._saved_at = monotonic()
