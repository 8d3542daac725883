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
        """Return the direction (K,) from y. The concave part of the penalty stays linearised at x."""
        beta = self.beta
        self._y = y = at.x + beta * self.velocity
        self._gradient_at_y = gradient_at_y = at.linearised_gradient + beta * (at.gradient - self.last_gradient)
        return np.asarray(at.penalty.best_response(y, gradient_at_y, self.curvature_scale * at.norms) - y)

    async def move(self, at: Iterate, direction: np.ndarray, product: np.ndarray) -> Move:
        extrapolation = np.asarray(self.beta * self.velocity, at.x.dtype)  # after a restart, one zero for all
        slope_to_y = at.penalty.slope(at.x, at.linearised_gradient, extrapolation)
        slope_from_y = at.penalty.slope(self._y, self._gradient_at_y, direction)
        step, share, moved_product = self.choose(slope_to_y, slope_from_y, product, at.penalty.positive)
        velocity = share * (extrapolation + step * direction)

        self.velocity, self.last_gradient = velocity, at.gradient
        weighted = at.norms * direction
        self.adapt_curvature_scale(inner(product, product), inner(direction, weighted))
        if inner(weighted, velocity) < 0:  # the correction opposes the move: momentum overshot
            self.streak = 0
        return Move(velocity, moved_product)
