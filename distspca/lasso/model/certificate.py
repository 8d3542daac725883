"""How far an iterate is from optimal, from sums that each processor can take over its own columns."""

from collections.abc import Iterable
from functools import reduce
from math import isnan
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
