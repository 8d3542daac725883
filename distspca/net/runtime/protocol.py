"""What a protocol declares: its nodes, its named steps and the program each node runs."""

from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

if TYPE_CHECKING:
    from distspca.net.link import Link

T_co = TypeVar("T_co", covariant=True)
PHASES = ("data", "setup", "iterate", "finish", "control")


@dataclass(frozen=True)
class Step:
    """One kind of message.

    Parameters
    ----------
    name : str
        What a `Link` call names it by.
    phase : {'data', 'setup', 'iterate', 'finish', 'control'}, default 'iterate'
        Where it is booked. `data` is no part of the total.
    meaning, formula : str, optional
        Shown beside the counts, and never used to compute them.
    own_round : bool, optional
        Ignored by a run. It matters only to results of format 1, whose rounds were counted by steps.
    bits : int, default 64
        32, or 3 to 16: real and complex payloads are coded, in about that many bits a real entry.
    as_changes : bool, default False
        With few bits, code the change from what that receiver last decoded. For a quantity that settles.
        What a receiver adds to its state should not be coded either way, since the errors would add up too.

    Examples
    --------
    >>> from distspca.framework import Step
    >>> Step("up", meaning="A_p x_p", formula="P x 8N").phase
    'iterate'
    """

    name: str
    phase: str = "iterate"
    meaning: str = ""
    formula: str = ""
    own_round: bool = True
    bits: int = 64
    as_changes: bool = False

    def __post_init__(self) -> None:
        if self.phase not in PHASES:
            raise ValueError(f"step {self.name!r} has phase {self.phase!r}; the phases are {', '.join(PHASES)}")


STOP = Step("stop", "control", "the run is over", "0")


@dataclass(frozen=True)
class Protocol(Generic[T_co]):
    """`program(link)` is run for every node. The last node leads: it reports progress and returns the answer."""

    nodes: Sequence[str]
    steps: Sequence[Step]
    program: Callable[["Link"], Coroutine[None, None, T_co]]
    has_centre: bool = True
    formula: str = ""

    @property
    def has_coded_steps(self) -> bool:
        return any(step.bits != 64 for step in self.steps)


def node_names(kind: str, count: int, centre: bool = True) -> list[str]:
    return [f"{kind}{number}" for number in range(1, count + 1)] + ["central"] * centre


def place(nodes: int, ranks: int, has_centre: bool = True) -> list[int]:
    """The rank of each node. The last node is on the last rank, and a central node has that rank to itself."""
    if ranks == 1:
        return [0] * nodes
    hosts = ranks - 1 if has_centre else ranks
    workers = nodes - 1 if has_centre else nodes
    placement = (np.arange(workers) * min(hosts, workers) // max(workers, 1)).tolist()
    return [*placement[: nodes - 1], ranks - 1]


def hosted_workers(workers: int, has_centre: bool, rank: int, ranks: int) -> list[int]:
    """The nodes on this rank, other than the central one."""
    placement = place(workers + has_centre, ranks, has_centre)
    return [node for node in range(workers) if placement[node] == rank]
