"""What every LASSO protocol's lead node offers, so that paths and basis pursuit can drive any of them."""

from typing import Any

import numpy as np

from distspca.core.result import Status
from distspca.lasso.certificate import Judge
from distspca.lasso.penalty import Penalty
from distspca.lasso.problem import Problem
from distspca.lasso.settings import Settings
from distspca.net.link import Link
from distspca.net.protocol import STOP, Step

PEAK_STEPS = (
    Step("setup.target", "setup", "-b, for a mu given as a ratio", "P x 8N"),
    Step("setup.peak", "setup", "max |A_p^T b|", "P x 8"),
)


class Solver:
    """Call `open`, then `pose` and `iterate` for each problem on this matrix, then `close`.

    After `iterate`, `x` is the answer, `residual` is A x - b, and `offset` is the mean of A x before centring.
    """

    STATE: tuple[str, ...] = ("x", "residual")

    def __init__(self, link: Link, problem: Problem, settings: Settings) -> None:
        self.link = link
        self.problem = problem
        self.settings = settings
        self.processors = problem.processors
        self.x = settings.start(problem)
        self.offset: Any = 0.0
        self.target = np.zeros(problem.rows, problem.dtype)
        self.residual = self.target
        self.penalty = settings.first_penalty()

    @property
    def holders(self) -> tuple[Any, ...]:
        """The objects whose state a checkpoint needs."""
        return (self,)

    def known_x(self) -> np.ndarray:
        """x, of which a node without the lead may know only its own part."""
        return self.x

    async def open(self) -> None:
        """Whatever is sent once for a matrix."""

    async def pose(self, target: np.ndarray, penalty: Penalty) -> None:
        """Set the problem to solve, starting from the current x."""
        raise NotImplementedError

    async def iterate(self, judge: Judge) -> Status:
        raise NotImplementedError

    def centred_target(self) -> np.ndarray:
        b = self.problem.target
        assert b is not None
        target = b.astype(self.problem.dtype)
        if not self.settings.intercept:
            return target
        target -= b.mean()
        return target - target.mean() if np.ptp(b) else np.zeros_like(target)  # a constant b would leave rounding

    def close(self) -> None:
        self.link.broadcast(self.processors, STOP.name)

    async def find_scale(self) -> None:
        """Turn a ratio into a mu, by asking for max |A^H b|."""
        if self.penalty.scale is None:
            self.penalty.scale = await self.peak_of(-self.target)

    async def peak_of(self, residual: np.ndarray) -> float:
        """max |A^H residual| / w over the penalised columns."""
        self.link.broadcast(self.processors, "setup.target", residual)
        return float(np.max(await self.link.gather(self.processors, "setup.peak")))
