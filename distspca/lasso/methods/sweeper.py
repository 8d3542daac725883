"""A local processor's computing in the `block` method: coordinate sweeps over its own columns."""

from typing import NamedTuple

import numpy as np

from distspca.lasso.compiled import kernels
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.certificate import Sums
from distspca.lasso.model.penalty import Penalty
from distspca.net.state import State, stored

_SWEEPS = 3


class Sweep(NamedTuple):
    """For a direction D_p from y_p = x_p + beta v_p: A_p D_p (N,), and the slopes from x_p to y_p and on along D_p."""

    product: np.ndarray
    slope_to_y: float
    slope_from_y: float


class SweeperState(State):
    """All (K_p,)."""

    x: np.ndarray = stored("x")
    extrapolation: np.ndarray = stored("coasting")  # beta v_p
    direction: np.ndarray = stored("direction")
    gradient: np.ndarray = stored("gradient")


class Sweeper:
    def __init__(self, block: Block, x: np.ndarray, penalty: Penalty) -> None:
        self.block, self.norms, self.penalty = block, block.norms, penalty
        matrix, self._means = block.for_sweeps()
        self._columns = kernels.columns_of(matrix)
        self.at = SweeperState(x, *np.zeros((3, len(x)), x.dtype))
        self._last_gradient = self.at.gradient

    def move(self, step: float, share: float, beta: float) -> None:
        """Make the move that the centre has chosen, and extrapolate from it."""
        at = self.at
        velocity = share * (at.extrapolation + step * at.direction)
        at.x = at.x + velocity
        if self.penalty.positive:  # only rounding can have crossed zero
            at.x = self.penalty.feasible(at.x)
        at.extrapolation = beta * velocity

    def take_residual(self, residual: np.ndarray) -> None:
        self._last_gradient, self.at.gradient = self.at.gradient, self.block.adjoint(residual)

    def sums(self) -> Sums:
        return Sums.of(self.penalty, self.at.x, self.at.gradient, self.norms)

    def clear(self) -> None:
        self.at.x = self.penalty.cleared(self.at.x, self.at.gradient, self.norms)

    def zero_direction(self) -> Sweep:
        self.at.direction = np.zeros_like(self.at.x)
        return Sweep(np.zeros(self.block.rows, self.at.x.dtype), 0.0, 0.0)

    def sweep(self, beta: float, curvature_scale: float) -> Sweep:
        """Find the next direction, as though this block's curvature were `curvature_scale` times what it is."""
        at, penalty = self.at, self.penalty
        gradient = penalty.linearised(at.x, at.gradient)
        y, gradient_at_y = at.x + at.extrapolation, gradient + beta * (at.gradient - self._last_gradient)
        thresholds = np.broadcast_to(penalty.thresholds / curvature_scale, len(y)).copy()
        candidates = np.flatnonzero((y != 0) | (abs(gradient_at_y) > 0.9 * penalty.thresholds))

        at.direction, product = np.zeros_like(y), np.zeros(self.block.rows, y.dtype)
        smooth = gradient_at_y + penalty.ridge * y if penalty.ridge else gradient_at_y
        ridges, roots = np.full(len(y), penalty.ridge / curvature_scale), self.block.intercept.for_kernels
        model = (self._means, self.norms, smooth / curvature_scale, thresholds, y, ridges, roots)
        for _ in range(_SWEEPS):
            kernels.sweep(self._columns, model, penalty.positive, candidates, 1.0, at.direction, product)
        if self.block.centred:
            product = self.block.intercept.centred(product)
        slope_to_y = penalty.slope(at.x, gradient, at.extrapolation)
        return Sweep(product, slope_to_y, penalty.slope(y, gradient_at_y, at.direction))
