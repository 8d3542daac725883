"""The penalty mu sum w_k |x_k|, or mu sum w_k min(|x_k|, theta), and the best response to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distspca.core.vectors import soft_threshold


@dataclass
class Penalty:
    """mu = strength * scale. For a mu given as a ratio, `scale` is None until max |A^H b| is known."""

    STATE = ("scale",)

    strength: float
    scale: float | None = 1.0
    weights: np.ndarray | None = None
    theta: float | None = None

    @property
    def mu(self) -> float:
        assert self.scale is not None
        return self.strength * self.scale

    @property
    def thresholds(self) -> Any:
        return self.mu if self.weights is None else self.mu * self.weights

    def restricted(self, columns: slice | np.ndarray) -> "Penalty":
        return replace(self, weights=None if self.weights is None else self.weights[columns])

    def peak(self, gradient: np.ndarray) -> float:
        """The smallest mu that holds every penalised entry at zero against this gradient."""
        if self.weights is None:
            return float(abs(gradient).max(initial=0))
        penalised = self.weights > 0
        return float((abs(gradient[penalised]) / self.weights[penalised]).max(initial=0))

    def value(self, x: np.ndarray) -> float:
        return float(np.sum(self.thresholds * (abs(x) if self.theta is None else np.minimum(abs(x), self.theta))))

    def tilt(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient with the concave part of capped-l1 linearised at x. What remains is a LASSO."""
        if self.theta is None:
            return gradient
        return gradient - self.thresholds * np.sign(x) * (abs(x) > self.theta)

    def best_response(self, x: np.ndarray, gradient: np.ndarray, curvatures: Any) -> np.ndarray:
        """Equation (49), for a tilted gradient. A zero column responds with zero."""
        shrunk = soft_threshold(curvatures * x - gradient, self.thresholds)
        return np.divide(shrunk, curvatures, out=np.zeros_like(shrunk), where=curvatures > 0)

    def slope(self, x: np.ndarray, gradient: np.ndarray, direction: np.ndarray) -> float:
        """gradient . direction + the change of the l1 norm, summed entry by entry so that it survives cancellation."""
        moved = x + direction
        if direction.dtype.kind == "c":
            lengths = abs(moved) + abs(x)
            growth = (direction * (moved + x).conj()).real / np.where(lengths > 0, lengths, 1)
        else:
            growth = np.where(moved * x > 0, np.sign(x) * direction, abs(moved) - abs(x))
        return float(np.sum((gradient.conj() * direction).real + self.thresholds * growth))

    def cleared(self, x: np.ndarray, gradient: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """x without the entries whose best response is zero: a step below 1 only ever lets those decay."""
        return np.where(self.best_response(x, self.tilt(x, gradient), norms) == 0, 0, x)
