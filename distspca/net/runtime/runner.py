"""Runs the programs of the nodes that one rank hosts, and merges the ranks' ledgers at the end."""

import gc
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Generic, TypeVar

import numpy as np

from distspca.net import codecs
from distspca.net.coded_link import CodedLink
from distspca.net.kernels import compile_watch
from distspca.net.ledger.log import Ledger
from distspca.net.ledger.timeline import COMPUTE, Timeline
from distspca.net.ledger.traffic import Traffic, merge
from distspca.net.ledger.work import ENDING, Stopwatch
from distspca.net.link import Host, Link
from distspca.net.runtime.protocol import Protocol, place
from distspca.net.runtime.snapshots import Checkpoints, Snapshots
from distspca.net.runtime.world import Notice, World

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """`returned` holds what this rank's nodes returned. The rest covers all nodes on the leading rank only."""

    returned: dict[int, T]
    traffic: Traffic
    compute_s: np.ndarray
    waiting_s: np.ndarray
    events: np.ndarray
    seconds: float


def run(protocol: Protocol[T], world: World, checkpoints: Checkpoints | None = None, trace: bool = False) -> Outcome[T]:
    """Collective over `world`. An exception in any node is raised on every rank."""
    host = _Host(protocol, world, checkpoints, trace)
    started = perf_counter()
    try:
        with _collecting_seldom(len(protocol.nodes)), compile_watch.watched_by(host):
            if protocol.has_coded_steps:
                codecs.load_kernels()
            host.run_nodes(started)
    except BaseException as error:
        host.transport.close(error)
        raise
    seconds = perf_counter() - started
    host.transport.close(None)

    watch = host.stopwatch
    own = (
        replace(host.ledger.traffic(), work=watch.work()),
        watch.compute_s,
        host.alive_s,
        host.timeline.events(started),
    )
    ledgers, computing, living, events = zip(*(world.gather(own) or [own]))
    traffic = merge(ledgers)
    if host.snapshots is not None:
        traffic = host.snapshots.whole_run(traffic)
    compute_s = np.sum(computing, axis=0)
    waiting_s = np.maximum(np.sum(living, axis=0) - compute_s, 0)
    return Outcome(host.returned, traffic, compute_s, waiting_s, np.concatenate(events), seconds)


@contextmanager
def _collecting_seldom(nodes: int) -> Iterator[None]:
    """A round's messages are all alive at once. Python's collector would take them for a leak and keep scanning."""
    thresholds = gc.get_threshold()
    if thresholds[0]:
        gc.set_threshold(max(thresholds[0], 20 * nodes), *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _Host(Generic[T]):
    def __init__(self, protocol: Protocol[T], world: World, checkpoints: Checkpoints | None, trace: bool) -> None:
        nodes = len(protocol.nodes)
        placement = place(nodes, world.size, protocol.has_centre)
        self.step_numbers = {step.name: number for number, step in enumerate(protocol.steps)}
        self.ledger = Ledger(protocol.nodes, protocol.steps, protocol.formula)
        self.timeline = Timeline(trace, any(step.phase == "iterate" for step in protocol.steps))
        self.transport = world.open(placement, self)
        self.snapshots: Snapshots | None = None
        if checkpoints is not None:
            self.snapshots = Snapshots(checkpoints, placement, world.rank, self.ledger, self.transport)
        self.returned: dict[int, T] = {}
        self.stopwatch = Stopwatch(nodes)
        self.alive_s = [0.0] * nodes
        self._protocol, self._placement, self._rank = protocol, placement, world.rank
        self._trace = trace
        make_link: Callable[[int, int, Host], Link] = Link
        if protocol.has_coded_steps:
            make_link = partial(CodedLink, steps=protocol.steps)
        self._links = {node: make_link(node, nodes - 1, self) for node in range(nodes) if placement[node] == world.rank}
        self._ready = deque(self._links)

    def deliver(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None:
        if (link := self._links.get(receiver)) is None:
            self.transport.send(sender, receiver, step, payload)
        elif sender in link._next:
            link._behind.setdefault(sender, deque()).append((step, payload))
        else:
            link._next[sender] = step, payload
            if link._awaited == sender:
                link._awaited = None
                if receiver == link.lead and payload.nbytes > 4096:
                    self._ready.appendleft(receiver)  # so that it sums each large reply while that is in the cache
                else:
                    self._ready.append(receiver)

    def notice(self, kind: Notice, payload: np.ndarray) -> None:
        if kind == Notice.COMPILING:
            compile_watch.announce()
            return
        assert self.snapshots is not None
        self.snapshots.notice(kind, payload)

    def keep_in_touch(self, is_news: bool) -> None:
        self.transport.advance()
        self.transport.poll()  # or the others' signs of life would fill MPI's buffers, and hold up ours
        if is_news and (lead := self._placement[-1]) != self._rank:
            self.transport.announce([lead], Notice.COMPILING, np.zeros(0))

    def set_aside(self, seconds: float) -> None:
        self.stopwatch.resumed += seconds

    def awaited(self) -> tuple[str, str, int | None]:
        names, placement = self._protocol.nodes, self._placement
        waits = [(link, link._awaited) for link in self._links.values() if link._awaited is not None]
        if not waits:
            return f"rank {self._rank}", "the other ranks' parts of a checkpoint", None
        # A node that waits for a neighbour on this rank, or for the lead, is the less likely to name the cause.
        link, sender = min(waits, key=lambda wait: (placement[wait[1]] == self._rank, wait[1] == wait[0].lead))
        when = f"in iteration {link.iteration}" if link.iteration else "before the first iteration"
        if link._expected is not None:
            when = f"in step {link._expected}, {when}"
        elif link._turn >= 0:
            when = f"after step {self.ledger.step_names[link._turn // 2]}, {when}"
        what = f"node {names[sender]} (rank {placement[sender]}) {when}"
        return f"node {names[link.node]} (rank {self._rank})", what, placement[sender]

    def run_nodes(self, started: float) -> None:
        programs = {node: self._protocol.program(link) for node, link in self._links.items()}
        ready, watch, is_traced = self._ready, self.stopwatch, self._trace
        compute_s = watch.compute_s
        try:
            while programs:
                if not ready:
                    self.transport.wait(ready.__len__)
                node = ready.popleft()
                watch.resumed = perf_counter()
                try:
                    programs[node].send(None)
                except StopIteration as end:
                    self.returned[node] = end.value
                    if node == len(compute_s) - 1:
                        watch.begin(node, ENDING)
                    self.alive_s[node] = perf_counter() - started
                    del programs[node]
                resumed = watch.resumed  # later than above, by any time that was set aside
                spent = perf_counter() - resumed
                compute_s[node] += spent
                if is_traced and self.timeline.last_iteration > 0:
                    self.timeline.add((COMPUTE, node, node, 0, self._links[node].iteration, 0, resumed, spent))
            if (snapshots := self.snapshots) is not None:
                self.transport.wait(lambda: not snapshots.awaits_parts)
        finally:
            for program in programs.values():
                program.close()
            # Links and host refer to each other; parting them frees large payloads now, not at the next collection.
            self._links = {}
            del self._protocol
