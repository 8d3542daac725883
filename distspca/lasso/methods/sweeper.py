"""A local processor's computing in the `block` method: coordinate sweeps over its own columns."""

from typing import NamedTuple

import numpy as np

from distspca.lasso.compiled import kernels
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.certificate import Sums
from distspca.lasso.model.penalty import Penalty
from distspca.protocol import State, stored

_SWEEPS = 3  # an update: the other blocks move too, so an exact minimiser for this one would be wasted
_NEAR_THRESHOLD = 0.9  # a zero entry whose gradient is this near it is swept, as the sweeps may push it over


class Sweep(NamedTuple):
    """What the line search needs of a direction D_p from y_p = x_p + beta v_p, v_p being the last move.

    `product` is A_p D_p (N,). The slopes are those of (50), from x_p to y_p and from y_p along D_p.
    """

    product: np.ndarray
    slope_to_y: float
    slope_from_y: float


class SweeperState(State):
    """A processor's x_p, its extrapolation and direction, and the gradient at x_p. All are (K_p,)."""

    x: np.ndarray = stored("x")
    extrapolation: np.ndarray = stored("coasting")  # beta v_p
    direction: np.ndarray = stored("direction")
    gradient: np.ndarray = stored("gradient")


class Sweeper:
    """Holds x_p, and finds directions for it by coordinate descent on the columns of A_p."""

    def __init__(self, block: Block, x: np.ndarray, penalty: Penalty) -> None:
        self.block, self.norms, self.penalty = block, block.norms, penalty
        matrix, self._means = block.for_sweeps()
        self._columns = kernels.columns_of(matrix)
        self.at = SweeperState(x, *np.zeros((3, len(x)), x.dtype))
        self._last_gradient = self.at.gradient

    def move(self, step: float, share: float, beta: float) -> None:
        """Move x_p by `share` (extrapolation + `step` direction), and extrapolate by `beta` times that move."""
        at = self.at
        velocity = share * (at.extrapolation + step * at.direction)
        at.x = at.x + velocity
        if self.penalty.positive:  # only rounding can have crossed zero
            at.x = self.penalty.feasible(at.x)
        at.extrapolation = beta * velocity

    def take_residual(self, residual: np.ndarray) -> None:
        """Find the gradient A_p^H residual, for a `residual` (N,), and remember the one before."""
        self._last_gradient, self.at.gradient = self.at.gradient, self.block.adjoint(residual)

    def sums(self) -> Sums:
        """Return this block's part of the certificate."""
        return Sums.of(self.penalty, self.at.x, self.at.gradient, self.norms)

    def clear(self) -> None:
        """Set to zero the entries of x_p whose best response is zero."""
        self.at.x = self.penalty.cleared(self.at.x, self.at.gradient, self.norms)

    def zero_direction(self) -> Sweep:
        """Take zero as the next direction, in place of a `sweep`."""
        self.at.direction = np.zeros_like(self.at.x)
        return Sweep(np.zeros(self.block.rows, self.at.x.dtype), 0.0, 0.0)

    def sweep(self, beta: float, curvature_scale: float) -> Sweep:
        """Find the next direction, with this block's curvature multiplied by `curvature_scale`."""
        at, penalty = self.at, self.penalty
        gradient = penalty.linearised(at.x, at.gradient)
        y, gradient_at_y = at.x + at.extrapolation, gradient + beta * (at.gradient - self._last_gradient)
        thresholds = np.full(len(y), penalty.thresholds / curvature_scale)
        candidates = ((y != 0) | (abs(gradient_at_y) > _NEAR_THRESHOLD * penalty.thresholds)).nonzero()[0]

        at.direction, product = np.zeros(len(y), y.dtype), np.zeros(self.block.rows, y.dtype)
        smooth = gradient_at_y + penalty.ridge * y if penalty.ridge else gradient_at_y
        ridges, roots = np.full(len(y), penalty.ridge / curvature_scale), self.block.intercept.for_kernels
        model = (self._means, self.norms, smooth / curvature_scale, thresholds, y, ridges, roots)
        for _ in range(_SWEEPS):
            kernels.sweep(self._columns, model, penalty.positive, candidates, 1.0, at.direction, product)
        if self.block.centred:
            product = self.block.intercept.centred(product)
        slope_to_y = penalty.slope(at.x, gradient, at.extrapolation)
        return Sweep(product, slope_to_y, penalty.slope(y, gradient_at_y, at.direction))
