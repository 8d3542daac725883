"""What the runner needs to know of a protocol, and which rank hosts each of its nodes."""

from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Generic, TypeVar

import numpy as np

from distspca.net.faults import Faults
from distspca.net.graph import Graph
from distspca.net.messages.steps import Step
from distspca.net.messages.wire import Wire
from distspca.net.node import Node
from distspca.net.runtime.observer import Judge
from distspca.net.state import Stateful

T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True)
class Protocol(Generic[T_co]):
    """`program(node)` is run for every node of `graph`. The last node leads: it reports progress and has the answer.

    `wire` has the sizes that all nodes know. `formula` is shown below the counts, and never used to compute them.
    `is_coded` says that some messages travel on few bits, so that the last bits of their values matter.

    The loops of `Node.iterations` end when the observer's `judge` says so, or without one, after `most_iterations`.
    `lead_state` is what a checkpoint holds of the lead beyond what its program names.
    """

    graph: Graph
    steps: Sequence[Step]
    program: Callable[[Node], Coroutine[None, None, T_co]]
    wire: Wire = field(default_factory=Wire)
    formula: str = ""
    faults: Faults | None = None
    is_coded: bool = False
    judge: Judge | None = None
    most_iterations: float = inf
    lead_state: Mapping[str, Stateful] = field(default_factory=dict)


def place(nodes: int, ranks: int, has_centre: bool = True) -> list[int]:
    """Return the rank of each node. The last node is on the last rank, and a central node has that rank to itself."""
    if ranks == 1:
        return [0] * nodes
    hosts = ranks - 1 if has_centre else ranks
    workers = nodes - 1 if has_centre else nodes
    placement = (np.arange(workers) * min(hosts, workers) // max(workers, 1)).tolist()
    return [*placement[: nodes - 1], ranks - 1]


def hosted_workers(workers: int, has_centre: bool, rank: int, ranks: int) -> list[int]:
    """Return the nodes on this rank, other than the central one."""
    placement = place(workers + has_centre, ranks, has_centre)
    return [node for node in range(workers) if placement[node] == rank]
