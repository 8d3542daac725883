"""The penalty g(x), and the best response to it.

Each penalty is a weighted l1 norm, less a convex function. Linearising that leaves a LASSO. A ridge and the constraint
x >= 0 count as parts of g, so the line search (50) bounds them as it does the l1 norm, and needs no further message.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from distspca.core.vectors import soft_threshold
from distspca.net.state import State, stored

PerColumn = np.ndarray | float


class Penalty(State):
    """mu sum w_k |x_k| + ridge |x|^2 / 2, over x >= 0 if `positive`.

    mu = strength * scale. For a mu given as a ratio, `scale` is None until it is known.
    """

    strength: float
    scale: float | None = stored("scale", default=1.0)
    weights: np.ndarray | None = None
    ridge: float = 0.0
    positive: bool = False

    @property
    def mu(self) -> float:
        assert self.scale is not None
        return self.strength * self.scale

    @property
    def thresholds(self) -> PerColumn:
        """The slope at zero: mu w_k."""
        return self.mu if self.weights is None else self.mu * self.weights

    def value(self, x: np.ndarray) -> float:
        """Without the ridge."""
        return float((self.thresholds * abs(x)).sum())

    def linearised(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient with the penalty's concave part, linearised at x, added to it."""
        return gradient

    def restricted(self, columns: slice | np.ndarray) -> Self:
        """The same penalty on some of the columns."""
        return replace(self, weights=None if self.weights is None else self.weights[columns])

    def peak(self, gradient: np.ndarray) -> float:
        """The smallest mu that holds every penalised entry at zero against this gradient."""
        pull = -gradient if self.positive else abs(gradient)
        if self.weights is None:
            return float(pull.max(initial=0)) + 0.0  # turns -0.0 into 0.0
        penalised = self.weights > 0
        return float((pull[penalised] / self.weights[penalised]).max(initial=0)) + 0.0

    def feasible(self, x: np.ndarray) -> np.ndarray:
        """The nearest x that is allowed."""
        return np.where(x < 0, 0.0, x) if self.positive else x

    def best_response(self, x: np.ndarray, gradient: np.ndarray, curvatures: PerColumn) -> np.ndarray:
        """Equations (48) and (49), for a `linearised` gradient. A zero column responds with zero."""
        free = curvatures * x - gradient
        shrunk = soft_threshold(np.maximum(free, 0) if self.positive else free, self.thresholds)
        response = np.zeros_like(shrunk)
        np.divide(shrunk, curvatures + self.ridge if self.ridge else curvatures, out=response, where=curvatures > 0)
        return response

    def slope(self, x: np.ndarray, gradient: np.ndarray, direction: np.ndarray) -> float:
        """The numerator of (50): gradient . direction + the change of the l1 norm and of the ridge.

        gradient . D equals the paper's (A x - b)^T A D. It is summed entry by entry, so that it survives cancellation.
        """
        moved = x + direction
        if self.ridge:
            gradient = gradient + self.ridge * (x + direction / 2)
        if direction.dtype.kind == "c":
            lengths = abs(moved) + abs(x)
            growth = (direction * (moved + x).conj()).real / np.where(lengths > 0, lengths, 1)
        else:
            growth = np.where(moved * x > 0, np.sign(x) * direction, abs(moved) - abs(x))
        return float(((gradient.conj() * direction).real + self.thresholds * growth).sum())

    def cleared(self, x: np.ndarray, gradient: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """x without the entries whose best response is zero: a step below 1 only ever lets those decay."""
        return self.feasible(np.where(self.best_response(x, self.linearised(x, gradient), norms) == 0, 0, x))


class CappedL1(Penalty):
    """mu sum w_k min(|x_k|, theta): equation (17) of the nonconvex paper."""

    theta: float = 1.0

    def value(self, x: np.ndarray) -> float:
        return float((self.thresholds * np.minimum(abs(x), self.theta)).sum())

    def linearised(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        linearised: np.ndarray = gradient - self.thresholds * np.sign(x) * (abs(x) > self.theta)
        return linearised


class Scad(Penalty):
    """Fan and Li's: the slope is t = mu w_k up to |x_k| = t, and falls evenly to zero at |x_k| = theta t."""

    theta: float = 3.7

    def value(self, x: np.ndarray) -> float:
        knee = self.thresholds
        size = np.minimum(abs(x), self.theta * knee)
        return float((knee * size - np.maximum(size - knee, 0) ** 2 / (2 * (self.theta - 1))).sum())

    def linearised(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        knee = self.thresholds
        linearised: np.ndarray = gradient - np.sign(x) * np.clip((abs(x) - knee) / (self.theta - 1), 0, knee)
        return linearised


class Logarithmic(Penalty):
    """mu sum w_k log(1 + |x_k| / theta)."""

    theta: float = 1.0

    @property
    def thresholds(self) -> PerColumn:
        return super().thresholds / self.theta

    def peak(self, gradient: np.ndarray) -> float:
        return self.theta * super().peak(gradient)

    def value(self, x: np.ndarray) -> float:
        return self.theta * float((self.thresholds * np.log1p(abs(x) / self.theta)).sum())

    def linearised(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        linearised: np.ndarray = gradient - self.thresholds * (x / (self.theta + abs(x)))
        return linearised
