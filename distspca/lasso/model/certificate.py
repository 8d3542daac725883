"""How far an iterate is from optimal, from sums that each processor can take over its own columns."""

from collections.abc import Iterable
from functools import reduce
from math import isnan, nan, sqrt
from operator import add
from typing import NamedTuple

import numpy as np

from distspca.core.vectors import inner, soft_threshold
from distspca.lasso.model.penalty import Penalty

GAP, ERROR, STATIONARITY = "relative duality gap", "error e(x)", "stationarity"
_ERROR_MARGIN = 1.001  # the length of a quantisation error travels as six digits, and may have been rounded down


class Sums(NamedTuple):
    """The sums over some columns from which every certificate follows.

    Below, g is the gradient, d the squared column norms and L the ridge.
    """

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
    def of(
        cls, penalty: Penalty, x: np.ndarray, gradient: np.ndarray, norms: np.ndarray, move: np.ndarray | None = None
    ) -> "Sums":
        """Return the sums over the columns that `penalty` covers. The vectors have an entry for each.

        `move` is B x - x, if the caller has it already.
        """
        linearised = penalty.linearised(x, gradient)
        free = x - linearised - penalty.ridge * x if penalty.ridge else x - linearised
        error = x - soft_threshold(np.maximum(free, 0) if penalty.positive else free, penalty.thresholds)
        if move is None:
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
        """Return the sums over the columns of both."""
        peak = other.peak if other.peak > self.peak or isnan(other.peak) else self.peak
        return Sums(peak, *[ours + theirs for ours, theirs in zip(self[1:], other[1:])])

    @staticmethod
    def combine(parts: Iterable["Sums"]) -> "Sums":
        """Return the sums over the columns of all the parts."""
        peaks, *others = zip(*parts)
        peak = nan if any(map(isnan, peaks)) else max(peaks)
        return Sums(peak, *[reduce(add, column) for column in others])  # not `sum`, whose rounding depends on Python


NO_SUMS = Sums(0.0, 0.0, 0.0)
SUMS = 6  # without a ridge
_NONZERO_AT_ZERO = 3  # of those, the first three are all that can be nonzero where x is zero
# How many of them a message has, by the names of sizes that `sums_sent` gives: over any columns, and where x is zero.
ALL_SUMS, SUMS_AT_ZERO = "sums", "sums_at_zero"


def sums_sent(has_ridge: bool) -> dict[str, int]:
    """Return how many of the sums travel, as the sizes that messages name by `ALL_SUMS` and `SUMS_AT_ZERO`."""
    every = len(Sums._fields)
    return {ALL_SUMS: every, SUMS_AT_ZERO: every} if has_ridge else {ALL_SUMS: SUMS, SUMS_AT_ZERO: _NONZERO_AT_ZERO}


def relative_gap(squared_residual: float, sums: Sums, penalty: Penalty) -> float:
    """Return the duality gap over the objective, given |A x - b|^2 and the sums over all columns.

    The residual, scaled until it is dual feasible, bounds the optimum from below.
    """
    mu = penalty.mu
    t = mu / sums.peak if sums.peak > mu else 1.0
    gap = 0.5 * (1 - t) ** 2 * squared_residual + sums.penalty + t * sums.alignment
    if penalty.ridge:
        gap = _with_ridge(gap + t**2 * sums.ridge, 0.0, sums, penalty)
    objective = 0.5 * squared_residual + sums.penalty
    return max(gap, 0.0) / objective if objective else 0.0


def _with_ridge(scaled_gap: float, distance: float, sums: Sums, penalty: Penalty) -> float:
    """Return the smaller of `scaled_gap`, where that is valid, and the gap at the unscaled dual point.

    With a ridge every dual point is feasible as it is. That gap closes at mu = 0 too, but is slow for a tiny ridge.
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
        """Return |A x - b|^2, to second order in the quantisation errors."""
        return self._least_squared_length(b, sums) + inner(self.r - self.q, self.r - self.q)

    def relative_gap(self, b: np.ndarray, sums: Sums, penalty: Penalty) -> float:
        """Return an upper bound on the duality gap over the objective.

        The gap is |A x - b - t q|^2 / 2 + penalty + t g . x, for the t that makes t q feasible.
        """
        t = penalty.mu / sums.peak if sums.peak > penalty.mu else 1.0
        error = _ERROR_MARGIN * self.error
        gap = 0.5 * (float(np.linalg.norm(self.r - t * self.q)) + error) ** 2 + sums.penalty + t * sums.alignment
        if penalty.ridge:
            gap = _with_ridge(gap + t**2 * sums.ridge, float(np.linalg.norm(self.r - self.q)) + error, sums, penalty)
        objective = 0.5 * self._least_squared_length(b, sums) + sums.penalty
        return max(gap, 0.0) / objective if objective else float(gap > 0)

    def likely_excess(self, b: np.ndarray, sums: Sums) -> float:
        """Return by how much the gap may be larger if it is taken at A x - b in place of q. It is only an estimate."""
        distance = float(np.linalg.norm(self.r - self.q)) + self.error
        return distance * float(np.linalg.norm(self.r + b)) * min(1.0, 2 * sqrt(sums.nonzeros / len(b)))

    def _least_squared_length(self, b: np.ndarray, sums: Sums) -> float:
        """Return a lower bound on |A x - b|^2, from (A x - b) . q, which is known exactly as g . x - b . q."""
        return max(2 * (sums.alignment - inner(b, self.q)) - inner(self.q, self.q), 0.0)
