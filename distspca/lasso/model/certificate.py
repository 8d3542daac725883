"""How far an iterate is from optimal, from sums that each processor can take over its own columns."""

from collections.abc import Iterable
from functools import reduce
from math import isnan, sqrt
from typing import NamedTuple

import numpy as np

from distspca.core.vectors import inner, soft_threshold
from distspca.lasso.model.penalty import Penalty

GAP, ERROR, STATIONARITY = "relative duality gap", "error e(x)", "stationarity"


class Sums(NamedTuple):
    """Over some columns, with g the gradient, d the squared column norms and L the ridge."""

    peak: float  # max |g_k + L x_k| / w_k; for x >= 0 only a pull upwards counts
    squared_error: float  # the paper's e(x), squared
    squared_move: float  # sum (d_k + L) (B_k x - x_k)^2
    penalty: float = 0.0
    alignment: float = 0.0  # g . x
    nonzeros: float = 0.0
    # These two travel only with a ridge.
    ridge: float = 0.0  # L |x|^2 / 2, which `penalty` includes
    conjugate: float = 0.0  # sum max(|g_k| - mu w_k, 0)^2 / 2L: the penalty's convex conjugate at -g

    @classmethod
    def of(cls, penalty: Penalty, x: np.ndarray, gradient: np.ndarray, norms: np.ndarray) -> "Sums":
        linearised = penalty.linearised(x, gradient)
        free = x - linearised - penalty.ridge * x if penalty.ridge else x - linearised
        error = x - soft_threshold(np.maximum(free, 0) if penalty.positive else free, penalty.thresholds)
        move = penalty.best_response(x, linearised, norms) - x
        ridge, conjugate, smooth = 0.0, 0.0, gradient
        if penalty.ridge:
            excess = np.maximum((-gradient if penalty.positive else abs(gradient)) - penalty.thresholds, 0)
            ridge, conjugate = penalty.ridge * inner(x, x) / 2, inner(excess, excess) / (2 * penalty.ridge)
            smooth, norms = gradient + penalty.ridge * x, norms + penalty.ridge
        return cls(
            penalty.peak(smooth),
            inner(error, error),
            inner(move, norms * move),
            penalty.value(x) + ridge,
            inner(x, gradient),
            float(np.count_nonzero(x)),
            ridge,
            conjugate,
        )

    def plus(self, other: "Sums") -> "Sums":
        """Over the columns of both."""
        peak = other.peak if other.peak > self.peak or isnan(other.peak) else self.peak
        return Sums(peak, *[ours + theirs for ours, theirs in zip(self[1:], other[1:])])

    @staticmethod
    def combine(parts: Iterable["Sums"]) -> "Sums":
        return reduce(Sums.plus, parts)


NO_SUMS = Sums(0.0, 0.0, 0.0)
SUMS = 6  # without a ridge
# How many of them a message has, by the names of sizes that `sums_sent` gives: over any columns, and where x is zero.
ALL_SUMS, SUMS_AT_ZERO = "sums", "sums_at_zero"


def sums_sent(has_ridge: bool) -> dict[str, int]:
    every = len(Sums._fields)
    return {"sums": every, "sums_at_zero": every} if has_ridge else {"sums": SUMS, "sums_at_zero": 3}


def relative_gap(squared_residual: float, sums: Sums, penalty: Penalty) -> float:
    """The residual, scaled until it is dual feasible, bounds the optimum from below."""
    mu = penalty.mu
    t = mu / sums.peak if sums.peak > mu else 1.0
    gap = 0.5 * (1 - t) ** 2 * squared_residual + sums.penalty + t * sums.alignment
    if penalty.ridge:
        gap = _with_ridge(gap + t**2 * sums.ridge, 0.0, sums, penalty)
    objective = 0.5 * squared_residual + sums.penalty
    return max(gap, 0.0) / objective if objective else 0.0


def _with_ridge(scaled_gap: float, distance: float, sums: Sums, penalty: Penalty) -> float:
    """With a ridge every dual point is feasible as it is. That gap closes at mu = 0 too, but is slow for a tiny ridge.

    `distance` is that of the dual point from A x - b. No scaling helps an unpenalised column.
    """
    gap = 0.5 * distance**2 + sums.penalty + sums.alignment + sums.conjugate
    return min(gap, scaled_gap) if penalty.weights is None or penalty.weights.all() else gap


class CodedResidual(NamedTuple):
    """The centre's residual r, which is within `error` of A x - b, and the q that the processors decoded in its place.

    They take their sums over g = A^H q. Any vector is a dual point once it is scaled, so q can certify x.
    """

    r: np.ndarray
    q: np.ndarray
    error: float

    def squared_length(self, b: np.ndarray, sums: Sums) -> float:
        """|A x - b|^2, to second order in the coding errors."""
        return self._least_squared_length(b, sums) + inner(self.r - self.q, self.r - self.q)

    def relative_gap(self, b: np.ndarray, sums: Sums, penalty: Penalty) -> float:
        """An upper bound: the gap is |A x - b - t q|^2 / 2 + penalty + t g . x, for the t that makes t q feasible."""
        t = penalty.mu / sums.peak if sums.peak > penalty.mu else 1.0
        error = 1.001 * self.error  # it travels as six digits
        gap = 0.5 * (float(np.linalg.norm(self.r - t * self.q)) + error) ** 2 + sums.penalty + t * sums.alignment
        if penalty.ridge:
            gap = _with_ridge(gap + t**2 * sums.ridge, float(np.linalg.norm(self.r - self.q)) + error, sums, penalty)
        objective = 0.5 * self._least_squared_length(b, sums) + sums.penalty
        return max(gap, 0.0) / objective if objective else float(gap > 0)

    def likely_excess(self, b: np.ndarray, sums: Sums) -> float:
        """By how much the gap may be larger if it is taken at A x - b in place of q. An estimate, not a bound."""
        distance = float(np.linalg.norm(self.r - self.q)) + self.error
        return distance * float(np.linalg.norm(self.r + b)) * min(1.0, 2 * sqrt(sums.nonzeros / len(b)))

    def _least_squared_length(self, b: np.ndarray, sums: Sums) -> float:
        """(A x - b) . q is known exactly, as g . x - b . q."""
        return max(2 * (sums.alignment - inner(b, self.q)) - inner(self.q, self.q), 0.0)
