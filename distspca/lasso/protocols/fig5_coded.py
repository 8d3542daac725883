"""Fig. 5 on few bits. The local processor is that of `fig5`; the centre sends it B x_p in place of B x_p - x_p.

Then all four messages are vectors that settle, and each travels by differential quantisation. The product that comes
back is A B x, so a step gamma also removes that share of the residual's coding error, and no processor needs the step.
"""

from dataclasses import replace

import numpy as np

from distspca.core.result import Status
from distspca.core.vectors import inner
from distspca.lasso.methods.method import Method
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.stopping import REFINEMENT, StoppingTest
from distspca.lasso.protocols import around_fig5
from distspca.lasso.protocols.coding import CurvatureTest, GrowthTest
from distspca.lasso.protocols.fig5 import Direction, Gradient, Product, Residual
from distspca.net.codecs.reals import SINGLE
from distspca.net.state import Stateful


class CentralProgram(around_fig5.CentralProgram):
    """The centre of Fig. 5 on few bits. It adds bits, or resets the error, when coding holds the run back."""

    async def open(self) -> None:
        await super().open()
        self.reset, self.growth = CurvatureTest(), GrowthTest()

    def state(self) -> dict[str, Stateful]:
        return super().state() | {"watch": self.reset, "setbacks": self.growth}

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        await super().pose(b, penalty)
        self.growth.least = np.inf

    async def update_until_stopped(self, test: StoppingTest) -> Status:
        node, at = self.node, self.at
        while True:
            node.begin_iteration()
            node.broadcast(Residual(at.residual))  # S1.1
            at.take_gradient((await node.gather_parts(Gradient)).gradient)  # S1.2 and S1.3
            if status := test.check(at.residual, at.sums, at.x, is_stuck=at.sums.squared_move == 0):
                return status
            if self.precision.bits < SINGLE and self.growth.has_grown(at.sums.squared_move):
                self.precision.refine(REFINEMENT)
            if self.reset.is_due:
                at.x, at.residual = await self._point_and_residual(at.x)
                self.method.restart(at)
                self.reset.record_reset()
            else:
                await self._update()
            at.x = at.penalty.feasible(at.x)  # if coding has crossed zero, this adds to the residual's coding error
            test.monitor.count_update()

    async def _update(self) -> None:
        """Make one update, from S1.4 on. If its product is mostly coding error, leave x and add a bit."""
        at, method = self.at, self.method
        assert isinstance(method, Method)
        origin, residual_at_origin = method.origin(at)
        response, residual_at_response = await self._point_and_residual(origin + method.direction(at))  # S1.4 to S2.3
        direction, product = response - origin, residual_at_response - residual_at_origin
        curvatures = inner(product, product), inner(direction, at.norms * direction)
        if self.reset.finds_error(*curvatures, int(np.count_nonzero(direction)), self.precision.bits):
            self.precision.refine(1)  # a reset rounds x, and on too coarse a grid that would feed on itself
            return
        move = await method.move(at, direction, product)  # S2.4
        at.x = at.x + move.of_x  # S3.1
        at.residual = at.residual + move.of_residual  # S3.2

    async def _point_and_residual(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Send a point (K,). Return it as the processors decode it, and the residual (N,) there."""
        decoded = self.node.scatter_parts(Direction(point), self.problem.parts).direction  # S2.1
        return decoded, (await self.node.sum(Product)).product - self.b  # S2.2 and S2.3


FAMILY = replace(around_fig5.FAMILY, solver=CentralProgram)
