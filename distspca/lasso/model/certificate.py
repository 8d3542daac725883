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
    """Over some columns, with g the gradient and d the squared column norms."""

    peak: float  # max |g_k| / w_k
    squared_error: float  # the paper's e(x), squared
    squared_move: float  # sum d_k (B_k x - x_k)^2
    penalty: float = 0.0
    alignment: float = 0.0  # g . x
    nonzeros: float = 0.0

    @classmethod
    def of(cls, penalty: Penalty, x: np.ndarray, gradient: np.ndarray, norms: np.ndarray) -> "Sums":
        tilted = penalty.tilt(x, gradient)
        error = x - soft_threshold(x - tilted, penalty.thresholds)
        move = penalty.best_response(x, tilted, norms) - x
        return cls(
            penalty.peak(gradient),
            inner(error, error),
            inner(move, norms * move),
            penalty.value(x),
            inner(x, gradient),
            float(np.count_nonzero(x)),
        )

    def plus(self, other: "Sums") -> "Sums":
        """Over the columns of both."""
        peak = other.peak if other.peak > self.peak or isnan(other.peak) else self.peak
        return Sums(peak, *[ours + theirs for ours, theirs in zip(self[1:], other[1:])])

    @staticmethod
    def combine(parts: Iterable["Sums"]) -> "Sums":
        return reduce(Sums.plus, parts)


NO_SUMS = Sums(0.0, 0.0, 0.0)
SUMS = len(Sums._fields)


def relative_gap(squared_residual: float, sums: Sums, mu: float) -> float:
    """The residual, scaled until it is dual feasible, bounds the optimum from below."""
    scale = mu / sums.peak if sums.peak > mu else 1.0
    gap = 0.5 * (1 - scale) ** 2 * squared_residual + sums.penalty + scale * sums.alignment
    objective = 0.5 * squared_residual + sums.penalty
    return max(gap, 0.0) / objective if objective else 0.0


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

    def relative_gap(self, b: np.ndarray, sums: Sums, mu: float) -> float:
        """An upper bound: the gap is |A x - b - t q|^2 / 2 + penalty + t g . x, for the t that makes t q feasible."""
        t = mu / sums.peak if sums.peak > mu else 1.0
        distance = float(np.linalg.norm(self.r - t * self.q)) + 1.001 * self.error  # the error travels as six digits
        gap = 0.5 * distance**2 + sums.penalty + t * sums.alignment
        objective = 0.5 * self._least_squared_length(b, sums) + sums.penalty
        return max(gap, 0.0) / objective if objective else float(gap > 0)

    def likely_excess(self, b: np.ndarray, sums: Sums) -> float:
        """By how much the gap may be larger if it is taken at A x - b in place of q. An estimate, not a bound."""
        distance = float(np.linalg.norm(self.r - self.q)) + self.error
        return distance * float(np.linalg.norm(self.r + b)) * min(1.0, 2 * sqrt(sums.nonzeros / len(b)))

    def _least_squared_length(self, b: np.ndarray, sums: Sums) -> float:
        """(A x - b) . q is known exactly, as g . x - b . q."""
        return max(2 * (sums.alignment - inner(b, self.q)) - inner(self.q, self.q), 0.0)
