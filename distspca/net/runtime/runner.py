"""Runs the programs of the nodes that one rank hosts, and merges the ranks' ledgers at the end."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Generic, TypeVar

import numpy as np

from distspca.net.kernels import compile_watch
from distspca.net.ledger.traffic import Traffic, merge
from distspca.net.runtime.host import Host
from distspca.net.runtime.protocol import Protocol
from distspca.net.runtime.snapshots import Checkpoints
from distspca.net.runtime.world import World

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
    """Run a protocol, collectively over `world`. An exception in any node is raised on every rank."""
    host = Host(protocol, world, checkpoints, trace)
    started = perf_counter()
    try:
        with _collecting_seldom(protocol.graph.nodes), compile_watch.watched_by(host):
            host.run_nodes(started)
    except BaseException as error:
        host.transport.close(error)
        raise
    seconds = perf_counter() - started
    host.transport.close(None)

    watch = host.stopwatch
    own = (
        replace(host.ledger.traffic(), work=watch.work()),
        watch.compute_s(),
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
