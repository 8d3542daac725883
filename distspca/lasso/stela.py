"""The central processor's update: soft-thresholding with exact line search, plain and accelerated."""

from typing import Any

import numpy as np

from distspca.core.steps import quadratic_line
from distspca.core.vectors import inner
from distspca.lasso.momentum import Momentum
from distspca.lasso.star import Update


class Stela(Update):
    STATE: tuple[str, ...] = ("step", "updates")
    step: float | None = None
    updates = 0

    async def advance(self) -> None:
        at = self.centre
        gradient = self.tilted_gradient()
        direction = at.penalty.best_response(at.x, gradient, at.norms) - at.x  # S1.4, S1.5
        product = await at.multiply(direction)  # S2.1 to S2.3
        slope = at.penalty.slope(at.x, gradient, direction)
        line = quadratic_line(slope, inner(product, product), self.step, self.updates)
        self.step = await at.settings.rule.choose(line)  # S2.4: no rule needs a message
        self.updates += 1
        at.move(direction, product, self.step)  # S3.1, S3.2

    def tilted_gradient(self) -> np.ndarray:
        return self.centre.penalty.tilt(self.centre.x, self.centre.gradient)


class Accelerated(Update, Momentum):
    """The messages of Fig. 5, with the step taken from an extrapolated point whose gradient follows by linearity."""

    STATE = (*Momentum.STATE, "velocity", "last_gradient")

    def restart(self) -> None:
        Momentum.__init__(self)
        self.velocity = np.zeros_like(self.centre.x)
        self.last_gradient: Any = 0.0

    async def advance(self) -> None:
        at, beta = self.centre, self.beta
        gradient = at.penalty.tilt(at.x, at.gradient)
        coasting = beta * self.velocity
        ahead, gradient_ahead = at.x + coasting, gradient + beta * (at.gradient - self.last_gradient)
        direction = at.penalty.best_response(ahead, gradient_ahead, self.stiffness * at.norms) - ahead
        product = await at.multiply(direction)
        step, share = self.choose(
            at.penalty.slope(at.x, gradient, coasting), at.penalty.slope(ahead, gradient_ahead, direction), product
        )
        self.velocity, self.last_gradient = share * (coasting + step * direction), at.gradient
        self.stiffen(inner(product, product), inner(direction, at.norms * direction))
        if inner(at.norms * direction, self.velocity) < 0:  # the correction opposes the move: momentum overshot
            self.streak = 0
        at.move(self.velocity, self.product)
