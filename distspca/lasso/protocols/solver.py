"""What every LASSO protocol offers, so that paths and basis pursuit can drive any of them."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distspca.core.result import Status
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.settings import Settings
from distspca.net.messages import VALUE, Broadcast, Message, Stop, Summed, array, number
from distspca.net.network import Network
from distspca.net.protocol import Step
from distspca.net.state import Stateful


class Target(Broadcast, step=Step("setup.target", "setup", "-b, for a mu given as a ratio", "P x 8N")):
    residual: np.ndarray = array(VALUE, "N")


class Peak(Summed, step=Step("setup.peak", "setup", "max |A_p^T b|", "P x 8")):
    peak: float = number()

    def plus(self, other: "Peak") -> "Peak":
        return Peak(float(np.maximum(self.peak, other.peak)))


async def answer_peak(network: Network, penalty: Penalty, gradient: np.ndarray) -> None:
    await network.reply(Peak(penalty.peak(gradient)))


class Answer(NamedTuple):
    """`residual` is A x - b, and `offset` the mean of A x before centring. In a mesh only the lead has all of x."""

    status: Status
    x: np.ndarray
    residual: np.ndarray
    offset: complex


class Solver(ABC):
    """The program of a node that decides: the central processor, or in a mesh every node.

    Call `open`, then `pose` and `solve` for each problem on this matrix, then `close`.
    """

    def __init__(self, network: Network, problem: Problem, settings: Settings) -> None:
        self.network = network
        self.problem = problem
        self.settings = settings
        self.b = np.zeros(problem.rows, problem.dtype)
        self.penalty = settings.first_penalty()

    async def open(self) -> None:  # noqa: B027
        """Whatever is sent once for a matrix."""

    @abstractmethod
    def state(self) -> dict[str, Stateful]:
        """What a checkpoint holds, by stored name."""

    @abstractmethod
    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        """Set the problem to solve, starting from the current x."""

    @abstractmethod
    async def solve(self, test: StoppingTest) -> Answer: ...

    def close(self) -> None:
        self.network.broadcast(Stop())

    async def find_scale(self) -> None:
        """Turn a ratio into a mu."""
        if self.penalty.scale is None:
            self.penalty.scale = await self.peak_of(-self.b)

    async def peak_of(self, residual: np.ndarray) -> float:
        """max |A^H residual| / w over the penalised columns."""
        self.network.broadcast(Target(residual))
        return (await self.network.sum(Peak)).peak


@dataclass(frozen=True)
class Family:
    """A protocol, for all the methods that run on it.

    `local_program` returns the x_p that the processor has kept, if any. A mesh has none: every node is a `solver`.
    """

    messages: Sequence[type[Message]]
    formula: Callable[[Problem], str]
    local_program: Callable[[Network, Block, Problem, Settings], Awaitable[np.ndarray | None]] | None
    solver: Callable[[Network, Problem, Settings], Solver]
