"""STELA: soft-thresholding with exact line search, equations (48) to (50) of Yang and Pesavento."""

import numpy as np

from distspca.core.steps import StepRule, quadratic_line
from distspca.core.vectors import inner
from distspca.lasso.methods.method import Iterate, Method, Move
from distspca.protocol import stored


class Stela(Method):
    """Steps towards the best response. `rule` is the exact line search unless the user has chosen another.

    No rule needs a message, since the objective's bound along the line is a quadratic that the centre knows.
    """

    rule: StepRule
    step: float | None = stored("step", default=None)
    updates: int = stored("updates", default=0)

    def direction(self, at: Iterate) -> np.ndarray:
        return at.to_best_response  # (48), (49), which the stopping test has needed too

    async def move(self, at: Iterate, direction: np.ndarray, product: np.ndarray) -> Move:
        slope = at.penalty.slope(at.x, self.gradient(at), direction)
        curvature = inner(product, product)
        self.step = await self.rule.choose(quadratic_line(slope, curvature, self.step, self.updates))  # (50)
        self.updates += 1
        return Move(self.step * direction, self.step * product)

    def gradient(self, at: Iterate) -> np.ndarray:
        """Return the gradient (K,) of the LASSO that stands for the problem in this update."""
        return at.linearised_gradient
