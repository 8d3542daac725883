"""STELA with momentum: the messages of Fig. 5, and fewer of them."""

import numpy as np

from distspca.core.vectors import inner
from distspca.lasso.methods.method import Iterate, Method, Move
from distspca.lasso.methods.momentum import Momentum
from distspca.protocol import stored


class Accelerated(Momentum, Method):
    """Takes the STELA step from y = x + beta v, v being the last move. The gradient at y follows by linearity."""

    velocity: np.ndarray | float = stored("velocity", default=0.0)
    last_gradient: np.ndarray | float = stored("last_gradient", default=0.0)

    def restart(self, at: Iterate) -> None:
        self.curvature_scale, self.streak, self.product = 1.0, 0, 0.0
        self.velocity = self.last_gradient = 0.0

    def origin(self, at: Iterate) -> tuple[np.ndarray, np.ndarray]:
        return at.x + self.beta * self.velocity, at.residual + self.beta * self.product

    def direction(self, at: Iterate) -> np.ndarray:
        y, gradient_at_y = self._extrapolated(at)
        return np.asarray(at.penalty.best_response(y, gradient_at_y, self.curvature_scale * at.norms) - y)

    async def move(self, at: Iterate, direction: np.ndarray, product: np.ndarray) -> Move:
        y, gradient_at_y = self._extrapolated(at)
        extrapolation = self.beta * self.velocity * np.ones_like(y)
        slope_to_y = at.penalty.slope(at.x, at.penalty.linearised(at.x, at.gradient), extrapolation)
        slope_from_y = at.penalty.slope(y, gradient_at_y, direction)
        step, share, moved_product = self.choose(slope_to_y, slope_from_y, product, at.penalty.positive)
        velocity = share * (extrapolation + step * direction)

        self.velocity, self.last_gradient = velocity, at.gradient
        self.adapt_curvature_scale(inner(product, product), inner(direction, at.norms * direction))
        if inner(at.norms * direction, velocity) < 0:  # the correction opposes the move: momentum overshot
            self.streak = 0
        return Move(velocity, moved_product)

    def _extrapolated(self, at: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """Return y (K,) and the gradient (K,) there, with the concave part of the penalty linearised at x."""
        linearised = at.penalty.linearised(at.x, at.gradient)
        return at.x + self.beta * self.velocity, linearised + self.beta * (at.gradient - self.last_gradient)
