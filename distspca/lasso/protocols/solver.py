"""What every LASSO protocol offers, so that paths and basis pursuit can drive any of them."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distspca.core.result import Status
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.certificate import sums_sent
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import peak
from distspca.lasso.settings import Settings
from distspca.net.codecs.vectors import Precision
from distspca.net.messages.wire import Wire
from distspca.net.state import Stateful
from distspca.protocol import Message, Node, Stop


def wire_for(problem: Problem, settings: Settings) -> Wire:
    """Return what every node knows in advance of the sizes of the messages."""
    kinds = {"centred": bool(settings.intercept), "sparse": problem.is_sparse, "coded": settings.is_coded}
    return Wire(problem.is_complex, N=problem.rows, **kinds, **sums_sent(settings.ridge > 0))


class Answer(NamedTuple):
    """The outcome of one solve: x (K,), the residual A x - b (N,), and as `offset` the mean of A x before centring.

    In a mesh only the lead has all of x.
    """

    status: Status
    x: np.ndarray
    residual: np.ndarray
    offset: complex


class Solver(ABC):
    """The program of a node that decides: the central processor, or in a mesh every node.

    Call `open`, then `pose` and `solve` for each problem on this matrix, then `close`.
    """

    def __init__(self, node: Node, problem: Problem, settings: Settings) -> None:
        self.node = node
        self.problem = problem
        self.settings = settings
        self.b = np.zeros(problem.rows, problem.dtype)
        self.penalty = settings.first_penalty()
        self.precision = Precision(settings.bits)

    async def open(self) -> None:  # noqa: B027
        """Exchange whatever is sent only once for a matrix."""

    @abstractmethod
    def state(self) -> Mapping[str, Stateful]:
        """Return what a checkpoint holds of this node, by stored name. Call it after `pose`."""

    @abstractmethod
    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        """Set the target b (N,) and the penalty of the next problem, which starts from the current x."""

    @abstractmethod
    async def solve(self, test: StoppingTest) -> Answer:
        """Update x until `test` gives a verdict that stands, and return the answer."""

    async def exact_residual(self) -> np.ndarray | None:
        """Return A x - b (N,), rebuilt in float64, or None if the last answer had no quantisation error to remove."""
        return None

    def close(self) -> None:
        """Tell the local processors that no further problem follows."""
        self.node.broadcast(Stop())

    async def find_scale(self) -> None:
        """Turn a mu that is given as a ratio into its value, by finding max |A^H b| / w."""
        if self.penalty.scale is None:
            self.penalty.scale = await self.peak_of(-self.b)

    async def peak_of(self, residual: np.ndarray) -> float:
        """Return max |A^H residual| / w over the penalised columns, for a `residual` (N,)."""
        return await peak.central_processor(self.node, residual, self.settings.is_coded)


@dataclass(frozen=True)
class Family:
    """A protocol that one or more methods run on: its messages, and the programs of its two roles.

    `formula` gives a sentence on what an update costs.
    `local_program` returns the x_p that the processor has kept, if any. A mesh has none: every node is a `solver`.
    """

    messages: Sequence[type[Message]]
    formula: Callable[[Problem], str]
    local_program: Callable[[Node, Block, Problem, Settings], Awaitable[np.ndarray | None]] | None
    solver: Callable[[Node, Problem, Settings], Solver]
