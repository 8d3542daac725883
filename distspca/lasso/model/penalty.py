"""The penalty g(x), and the best response to it.

Each penalty is the weighted l1 norm mu sum w_k |x_k|, less a convex function. Linearising that leaves a LASSO.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from distspca.core.vectors import soft_threshold
from distspca.net.state import State, stored

PerColumn = np.ndarray | float


class Penalty(State):
    """mu sum w_k |x_k|, with mu = strength * scale. For a mu given as a ratio, `scale` is None until it is known."""

    strength: float
    scale: float | None = stored("scale", default=1.0)
    weights: np.ndarray | None = None

    @property
    def mu(self) -> float:
        assert self.scale is not None
        return self.strength * self.scale

    @property
    def thresholds(self) -> PerColumn:
        """mu w_k."""
        return self.mu if self.weights is None else self.mu * self.weights

    def value(self, x: np.ndarray) -> float:
        return float((self.thresholds * abs(x)).sum())

    def tilt(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient with the penalty's concave part, linearised at x, added to it."""
        return gradient

    def restricted(self, columns: slice | np.ndarray) -> Self:
        """The same penalty on some of the columns."""
        return replace(self, weights=None if self.weights is None else self.weights[columns])

    def peak(self, gradient: np.ndarray) -> float:
        """The smallest mu that holds every penalised entry at zero against this gradient."""
        if self.weights is None:
            return float(abs(gradient).max(initial=0))
        penalised = self.weights > 0
        return float((abs(gradient[penalised]) / self.weights[penalised]).max(initial=0))

    def best_response(self, x: np.ndarray, gradient: np.ndarray, curvatures: PerColumn) -> np.ndarray:
        """Equations (48) and (49), for a tilted gradient. A zero column responds with zero."""
        shrunk = soft_threshold(curvatures * x - gradient, self.thresholds)
        response = np.zeros_like(shrunk)
        np.divide(shrunk, curvatures, out=response, where=curvatures > 0)
        return response

    def slope(self, x: np.ndarray, gradient: np.ndarray, direction: np.ndarray) -> float:
        """The numerator of (50): gradient . direction + the change of the l1 norm.

        gradient . D equals the paper's (A x - b)^T A D. It is summed entry by entry, so that it survives cancellation.
        """
        moved = x + direction
        if direction.dtype.kind == "c":
            lengths = abs(moved) + abs(x)
            growth = (direction * (moved + x).conj()).real / np.where(lengths > 0, lengths, 1)
        else:
            growth = np.where(moved * x > 0, np.sign(x) * direction, abs(moved) - abs(x))
        return float(((gradient.conj() * direction).real + self.thresholds * growth).sum())

    def cleared(self, x: np.ndarray, gradient: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """x without the entries whose best response is zero: a step below 1 only ever lets those decay."""
        return np.where(self.best_response(x, self.tilt(x, gradient), norms) == 0, 0, x)


class CappedL1(Penalty):
    """mu sum w_k min(|x_k|, theta): equation (17) of the nonconvex paper."""

    theta: float = 1.0

    def value(self, x: np.ndarray) -> float:
        return float((self.thresholds * np.minimum(abs(x), self.theta)).sum())

    def tilt(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        tilted: np.ndarray = gradient - self.thresholds * np.sign(x) * (abs(x) > self.theta)
        return tilted
