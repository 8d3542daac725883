"""Extrapolation with an exact line search, shared by `accelerated` and `block`."""

import numpy as np

from distspca.core.steps import quadratic_minimiser
from distspca.core.vectors import inner
from distspca.protocol import State, stored

_DELAY = 2.5  # beta = k / (k + 2.5) after k updates, close to Nesterov's k / (k + 3)
_SCALE_DECAY = 0.9  # the curvature scale rises at once and falls slowly, since one too small makes D overshoot


class Momentum(State):
    """Chooses each move from an extrapolation and a direction, and restarts where the objective could rise.

    The direction D is found at y = x + beta v, v being the last move, with curvatures multiplied by `curvature_scale`.
    The next move is v = share (beta v + step D). `share` is 1 unless that could raise the objective.
    """

    streak: int = stored("streak", default=0)  # updates since the momentum last restarted
    curvature_scale: float = stored("stiffness", default=1.0)
    product: np.ndarray | float = stored("product", default=0.0)  # A v

    @property
    def beta(self) -> float:
        """The weight of the last move in the next extrapolation. It is 0 after a restart."""
        return self.as_sent(self.streak / (self.streak + _DELAY))

    def as_sent(self, number: float) -> float:
        """Return a number as the processors will receive it, because all must make the move with the same one."""
        return number

    def choose(
        self, slope_to_y: float, slope_from_y: float, product: np.ndarray, positive: bool
    ) -> tuple[float, float, np.ndarray]:
        """Return the step, the share and the new A v (N,).

        The slopes are those of beta v at x and of D at y, and `product` is A D (N,).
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
        """Let `curvature_scale` follow the ratio of |A D|^2 to the sum of that over the separate parts of D.

        The parts are single columns in `accelerated`, and the processors' blocks in `block`.
        """
        if separate_curvature > 0:
            self.curvature_scale = max(floor, _SCALE_DECAY * self.curvature_scale, joint_curvature / separate_curvature)
