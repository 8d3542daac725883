"""Extrapolation with an exact line search, shared by `accelerated` and `block`."""

from typing import Any

import numpy as np

from distspca.core.steps import quadratic_minimiser
from distspca.core.vectors import inner


class Momentum:
    """A direction D is found at y = x + beta v, v being the last move, with curvatures multiplied by `stiffness`.

    The next move is v = share (beta v + step D). `share` is 1 unless that could raise the objective.
    """

    STATE: tuple[str, ...] = ("streak", "stiffness", "product")

    def __init__(self) -> None:
        self.stiffness = 1.0
        self.streak = 0
        self.product: Any = 0.0  # A v

    @property
    def beta(self) -> float:
        return self.streak / (self.streak + 2.5)

    def choose(self, extrapolation_slope: float, slope: float, product: np.ndarray) -> tuple[float, float]:
        """(step, share), from the slopes of beta v at x and of D at y, and from A D."""
        coasting = self.beta * self.product * np.ones(len(product))
        step = quadratic_minimiser(slope, inner(product, product))
        move = coasting + step * product
        # The penalty is convex, so this bounds the objective's change along the move from above.
        bound_slope = extrapolation_slope + step * (slope - inner(coasting, product))
        curvature = inner(move, move)
        descends = bound_slope + curvature / 2 <= 0
        share = 1.0 if descends else quadratic_minimiser(bound_slope, curvature)
        self.product = share * move
        self.streak = self.streak + 1 if descends else 0
        return step, share

    def stiffen(self, joint_curvature: float, separate_curvature: float, floor: float = 0.0) -> None:
        """Follow how much more the parts of D curve together than each alone."""
        if separate_curvature > 0:
            self.stiffness = max(floor, 0.9 * self.stiffness, joint_curvature / separate_curvature)
