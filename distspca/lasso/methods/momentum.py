"""Extrapolation with an exact line search, shared by `accelerated` and `block`."""

import numpy as np

from distspca.core.steps import quadratic_minimiser
from distspca.core.vectors import inner
from distspca.net.state import State, stored


class Momentum(State):
    """A direction D is found at y = x + beta v, v being the last move, with curvatures multiplied by `curvature_scale`.

    The next move is v = share (beta v + step D). `share` is 1 unless that could raise the objective.
    """

    streak: int = stored("streak", default=0)  # updates since the momentum last restarted
    curvature_scale: float = stored("stiffness", default=1.0)
    product: np.ndarray | float = stored("product", default=0.0)  # A v

    @property
    def beta(self) -> float:
        return self.as_sent(self.streak / (self.streak + 2.5))

    def as_sent(self, number: float) -> float:
        """The move must be made with the numbers that the processors will be told."""
        return number

    def choose(
        self, slope_to_y: float, slope_from_y: float, product: np.ndarray, positive: bool
    ) -> tuple[float, float, np.ndarray]:
        """(step, share, the new A v), from the slopes of beta v at x and of D at y, and from A D.

        If x must stay `positive`, y need not be. Only y + D surely is, so the step is then whole, and `share` searches.
        """
        extrapolation = self.beta * self.product * np.ones(len(product))
        is_whole = positive and self.streak > 0
        step = 1.0 if is_whole else self.as_sent(quadratic_minimiser(slope_from_y, inner(product, product)))
        move = extrapolation + step * product
        # The penalty is convex, so this bounds the objective's change along the move from above.
        bound_slope = slope_to_y + step * (slope_from_y - inner(extrapolation, product))
        curvature = inner(move, move)
        descends = bound_slope + curvature / 2 <= 0
        share = 1.0 if descends else self.as_sent(quadratic_minimiser(bound_slope, curvature))
        self.product = share * move
        self.streak = self.streak + 1 if descends else 0
        return step, share, self.product

    def adapt_curvature_scale(self, joint_curvature: float, separate_curvature: float, floor: float = 0.0) -> None:
        """Follow how much more the parts of D curve together than each alone."""
        if separate_curvature > 0:
            self.curvature_scale = max(floor, 0.9 * self.curvature_scale, joint_curvature / separate_curvature)
