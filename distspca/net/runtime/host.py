"""Hosts the nodes of one rank: it delivers their messages, and resumes each when what it waits for has arrived."""

from collections import deque
from collections.abc import Mapping
from time import perf_counter
from typing import Generic, TypeVar

import numpy as np

from distspca.errors import InputError
from distspca.net.endpoint import SUSPENSION
from distspca.net.faults import FaultyNode
from distspca.net.kernels import compile_watch
from distspca.net.ledger.log import Ledger
from distspca.net.ledger.timeline import COMPUTE, Timeline
from distspca.net.ledger.work import ENDING, Stopwatch
from distspca.net.node import Node
from distspca.net.runtime.deadlocks import OBSERVER, Wait
from distspca.net.runtime.observer import Observer
from distspca.net.runtime.protocol import Protocol, place
from distspca.net.runtime.snapshots import Checkpoints, Snapshots
from distspca.net.runtime.world import Notice, World
from distspca.net.state import Stateful

T = TypeVar("T")
_LARGE_BYTES = 4096  # of a reply that is worth adding while it is still in the cache


class Host(Generic[T]):
    """One rank's part in one run. `returned` has what the programs of its nodes have returned."""

    def __init__(self, protocol: Protocol[T], world: World, checkpoints: Checkpoints | None, trace: bool) -> None:
        self.graph, self.wire = graph, _ = protocol.graph, protocol.wire
        placement = place(graph.nodes, world.size, graph.has_centre)
        self.step_numbers = {step.name: number for number, step in enumerate(protocol.steps)}
        self.ledger = Ledger(graph.names, protocol.steps, protocol.formula)
        self.timeline = Timeline(trace, any(step.phase == "iterate" for step in protocol.steps))
        self.transport = world.open(placement, self)
        self.snapshots: Snapshots | None = None
        self.has_checkpoints = checkpoints is not None
        if checkpoints is not None:
            self.snapshots = Snapshots(checkpoints, placement, world.rank, self.ledger, self.transport)
        self.returned: dict[int, T] = {}
        self.stopwatch = Stopwatch(graph.nodes)
        self.alive_s = [0.0] * graph.nodes
        self._protocol, self._placement, self._rank, self._trace = protocol, placement, world.rank, trace
        self._lead, faults = graph.nodes - 1, protocol.faults
        hosted = [index for index, rank in enumerate(placement) if rank == world.rank]
        self._nodes = {each: Node(each, self) if faults is None else FaultyNode(each, self, faults) for each in hosted}
        self._ready = deque(hosted)
        self._resumed = 0.0  # when the running node was resumed, plus any time that has been set aside since
        self._observer: Observer | None = None
        if protocol.judge is not None:
            wake = self._ready.append
            self._observer = Observer(protocol.judge, placement, world.rank, self.transport, self.snapshots, wake)

    def run_nodes(self, started: float) -> None:
        """Run the programs of this rank's nodes until all have returned."""
        programs = {index: self._protocol.program(node) for index, node in self._nodes.items()}
        ready, watch, is_traced = self._ready, self.stopwatch, self._trace
        unbooked, can_run = watch.unbooked, ready.__len__ if self._observer is None else self._can_run
        now = perf_counter()
        try:
            while programs:
                if not ready:
                    self.transport.wait(can_run)
                    now = perf_counter()
                index = ready.popleft()
                self._resumed, watch.since = now, now - unbooked[index]
                try:
                    if programs[index].send(None) is not None:
                        raise InputError(f"{self.graph.describe(index)} awaits something that is not one of its calls")
                except StopIteration as end:
                    self._end(index, end.value, started)
                    del programs[index]
                now = perf_counter()
                unbooked[index] = now - watch.since
                if is_traced and self.timeline.last_iteration > 0:
                    iteration, resumed = self._nodes[index].iteration, self._resumed
                    self.timeline.add((COMPUTE, index, index, 0, iteration, 0, resumed, now - resumed))
            if (observer := self._observer) is not None:
                self.transport.wait(lambda: not self._can_run() and observer.is_done)
            if (snapshots := self.snapshots) is not None:
                self.transport.wait(lambda: not snapshots.awaits_parts)
        finally:
            for program in programs.values():
                program.close()
            # Nodes and host refer to each other; parting them frees large payloads now, not at the next collection.
            self._nodes = {}
            del self._protocol

    def _end(self, index: int, returned: T, started: float) -> None:
        self.returned[index] = returned
        self._nodes[index].finish()
        if index == self._lead:
            self.stopwatch.begin(index, ENDING)
        self.alive_s[index] = perf_counter() - started
        if self._observer is not None:
            self._observer.leave()

    def _can_run(self) -> bool:
        assert self._observer is not None
        if not self._ready:
            self._observer.act()
        return bool(self._ready)

    # For the nodes

    def deliver(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None:
        if (node := self._nodes.get(receiver)) is None:
            self.transport.send(sender, receiver, step, payload)
        elif sender in node._next:
            node._behind.setdefault(sender, deque()).append((step, payload))
        else:
            node._next[sender] = step, payload
            if node._awaited == sender:
                node._awaited = None
                if receiver == self._lead and payload.nbytes > _LARGE_BYTES:
                    self._ready.appendleft(receiver)
                else:
                    self._ready.append(receiver)

    def enrol(self, node: int, groups: Mapping[str, Stateful]) -> int:
        if self.snapshots is None:
            return 0
        return self.snapshots.enrol(node, {**groups, **self._protocol.lead_state} if node == self._lead else groups)

    def reach(self, node: int, iteration: int) -> None:
        if node == self._lead:
            self.transport.advance()
        if self.snapshots is not None:
            self.snapshots.reach(node, iteration)

    def skip_checkpoint(self, iteration: int) -> None:
        if self.snapshots is not None:
            self.snapshots.unwanted = iteration

    async def goes_on(self, node: int, state: object) -> bool:
        iteration = self._nodes[node].iteration
        if self._observer is None:
            return iteration < self._protocol.most_iterations
        if self.snapshots is not None:
            self.snapshots.lead_decides = False
        self._observer.arrive(node, iteration, state)
        await SUSPENSION
        return self._observer.goes_on

    # For the transport

    def notice(self, kind: Notice, payload: np.ndarray) -> None:
        if kind == Notice.COMPILING:
            compile_watch.announce()
        elif kind in (Notice.REPORT, Notice.VERDICT):
            assert self._observer is not None
            self._observer.notice(kind, payload)
        else:
            assert self.snapshots is not None
            self.snapshots.notice(kind, payload)

    def waits(self) -> dict[int, Wait]:
        waits, steps = {}, self.ledger.step_names
        for index, node in self._nodes.items():
            is_observed = self._observer is not None and index in self._observer.waiting
            if (sender := OBSERVER if is_observed else node._awaited) is not None:
                after = steps[node._turn // 2] if node._turn >= 0 else None
                waits[index] = Wait(sender, node._expected, node.iteration, after)
        return waits

    # For `compile_watch`

    def keep_in_touch(self, is_news: bool) -> None:
        self.transport.advance()
        self.transport.poll()  # or the others' signs of life would fill MPI's buffers, and hold up ours
        if is_news and (lead := self._placement[-1]) != self._rank:
            self.transport.announce([lead], Notice.COMPILING, np.zeros(0))

    def set_aside(self, seconds: float) -> None:
        self._resumed += seconds
        self.stopwatch.since += seconds
