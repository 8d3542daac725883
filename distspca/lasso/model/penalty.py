"""The penalty g(x), and the best response to it.

Each penalty is a weighted l1 norm, less a convex function. Linearising that leaves a LASSO. A ridge and the constraint
x >= 0 count as parts of g, so the line search (50) bounds them as it does the l1 norm, and needs no further message.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from distspca.core.vectors import soft_threshold
from distspca.protocol import State, stored

PerColumn = np.ndarray | float


class Penalty(State):
    """The l1 penalty g(x) = mu sum w_k |x_k| + ridge |x|^2 / 2, over x >= 0 if `positive`.

    mu = strength * scale. For a mu given as a ratio, `scale` is None until it is known. Vectors have an entry for each
    column that the penalty covers: all K, or those of a `restricted` one.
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
        """Return g(x) without the ridge."""
        return float((self.thresholds * abs(x)).sum())

    def linearised(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return the gradient plus that of the penalty's concave part at x. The l1 norm has no such part."""
        return gradient

    def restricted(self, columns: slice | np.ndarray) -> Self:
        """Return the same penalty on some of the columns."""
        return replace(self, weights=None if self.weights is None else self.weights[columns])

    def peak(self, gradient: np.ndarray) -> float:
        """Return the smallest mu that holds every penalised entry at zero against this gradient."""
        pull = -gradient if self.positive else abs(gradient)
        if self.weights is None:
            return float(pull.max(initial=0)) + 0.0  # turns -0.0 into 0.0
        penalised = self.weights > 0
        return float((pull[penalised] / self.weights[penalised]).max(initial=0)) + 0.0

    def feasible(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest x that is allowed."""
        return np.where(x < 0, 0.0, x) if self.positive else x

    def best_response(self, x: np.ndarray, gradient: np.ndarray, curvatures: PerColumn) -> np.ndarray:
        """Return B x of equations (48) and (49), for a `linearised` gradient. A zero column responds with zero.

        With one curvature L for all columns, this is the proximal gradient step of length 1 / L.
        """
        free = curvatures * x - gradient
        shrunk = soft_threshold(np.maximum(free, 0) if self.positive else free, self.thresholds)
        response = np.zeros(shrunk.shape, shrunk.dtype)
        np.divide(shrunk, curvatures + self.ridge if self.ridge else curvatures, out=response, where=curvatures > 0.0)
        return response

    def slope(self, x: np.ndarray, gradient: np.ndarray, direction: np.ndarray) -> float:
        """Return the numerator of (50): gradient . direction + the change of the l1 norm and of the ridge.

        gradient . D equals the paper's (A x - b)^T A D. It is summed entry by entry, so that it survives cancellation.
        """
        if self.ridge:
            gradient = gradient + self.ridge * (x + direction / 2)
        return float(((gradient.conj() * direction).real + self.thresholds * _growth(x, direction)).sum())

    def cleared(self, x: np.ndarray, gradient: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """Return x without the entries whose best response is zero: a step below 1 only ever lets those decay."""
        return self.feasible(np.where(self.best_response(x, self.linearised(x, gradient), norms) == 0, 0, x))


class CappedL1(Penalty):
    """The capped-l1 penalty mu sum w_k min(|x_k|, theta): equation (17) of the nonconvex paper."""

    theta: float = 1.0

    def value(self, x: np.ndarray) -> float:
        return float((self.thresholds * np.minimum(abs(x), self.theta)).sum())

    def linearised(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        linearised: np.ndarray = gradient - self.thresholds * np.sign(x) * (abs(x) > self.theta)
        return linearised

    def proximal_point(self, free: np.ndarray, curvature: float) -> np.ndarray:
        """Return the x (K,) that minimises curvature |x - free|^2 / 2 + g(x): the best below the cap, or above it."""
        size, shrink = abs(free), self.thresholds / curvature
        below, above = np.clip(size - shrink, 0, self.theta), np.maximum(size, self.theta)
        stays_below = (below - size) ** 2 / 2 + shrink * below <= (above - size) ** 2 / 2 + shrink * self.theta
        point: np.ndarray = np.sign(free) * np.where(stays_below, below, above)
        return point

    def change(self, x: np.ndarray, gradient: np.ndarray, direction: np.ndarray) -> float:
        """Return gradient . direction + g(x + direction) - g(x), with g itself and not its linearisation."""
        before, after = (np.minimum(abs(each), self.theta) for each in (x, x + direction))
        is_capped = (before == self.theta) | (after == self.theta)
        # Below the cap the l1 slope is exact, and keeps its digits near convergence.
        below = self.slope(x, gradient, np.where(is_capped, 0, direction))
        changes = (gradient.conj() * direction).real + self.thresholds * (after - before)
        return below + float(changes[is_capped].sum())


class Scad(Penalty):
    """Fan and Li's SCAD: the slope is t = mu w_k up to |x_k| = t, and falls evenly to zero at |x_k| = theta t."""

    theta: float = 3.7

    def value(self, x: np.ndarray) -> float:
        knee = self.thresholds
        size = np.minimum(abs(x), self.theta * knee)
        return float((knee * size - np.maximum(size - knee, 0) ** 2 / (2 * (self.theta - 1))).sum())

    def linearised(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        knee = self.thresholds
        linearised: np.ndarray = gradient - np.sign(x) * np.clip((abs(x) - knee) / (self.theta - 1), 0, knee)
        return linearised

    def proximal_point(self, free: np.ndarray, curvature: float) -> np.ndarray:
        """Return the x (K,) that minimises curvature |x - free|^2 / 2 + g(x). With a curvature of 1 it is Fan and Li's.

        Each entry keeps its sign, and its size is the best of those on the linear, the quadratic and the flat piece.
        """
        size, knee, end = abs(free), self.thresholds, self.theta * self.thresholds
        linear, flat = np.clip(size - knee / curvature, 0, knee), np.maximum(size, end)
        ratio = curvature * (self.theta - 1)  # over the penalty's negative curvature on the quadratic piece
        if ratio > 1:  # the sum is convex, so the size alone tells the piece
            quadratic = np.clip((ratio * size - end) / (ratio - 1), knee, end)
            best = np.where(size <= knee + knee / curvature, linear, np.where(size <= end, quadratic, flat))
        else:  # the sum is concave on the quadratic piece, and so least at one of its ends
            on_linear = curvature * (linear - size) ** 2 / 2 + knee * linear
            on_flat = curvature * (flat - size) ** 2 / 2 + knee * (knee + end) / 2
            best = np.where(on_linear <= on_flat, linear, flat)
        point: np.ndarray = np.sign(free) * best
        return point

    def change(self, x: np.ndarray, gradient: np.ndarray, direction: np.ndarray) -> float:
        """Return gradient . direction + g(x + direction) - g(x), with g itself and not its linearisation.

        Subtracting two values of g would leave only rounding near convergence. So each entry's growth is multiplied by
        the penalty's mean slope over that range.
        """
        knee, end = self.thresholds, self.theta * self.thresholds
        low, high = np.sort([abs(x), abs(x + direction)], axis=0)
        start, stop = np.clip(low, knee, end), np.clip(high, knee, end)  # the part on the quadratic piece
        slope_there = (end - (start + stop) / 2) / (self.theta - 1)
        rise = knee * (np.minimum(high, knee) - np.minimum(low, knee)) + slope_there * (stop - start)
        mean_slope = np.divide(rise, high - low, out=slope_there, where=high > low)
        return float(((gradient.conj() * direction).real + mean_slope * _growth(x, direction)).sum())


class Logarithmic(Penalty):
    """The logarithmic penalty mu sum w_k log(1 + |x_k| / theta)."""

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


def _growth(x: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return |x + direction| - |x| for each entry, to full precision however short the direction is."""
    moved = x + direction
    if direction.dtype.kind == "c":
        lengths = abs(moved) + abs(x)
        return np.asarray((direction * (moved + x).conj()).real / np.where(lengths > 0, lengths, 1))
    return np.asarray(np.where(moved * x > 0.0, np.sign(x) * direction, abs(moved) - abs(x)))
