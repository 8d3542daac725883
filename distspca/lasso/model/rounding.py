"""What rounding hides in a LASSO: a move, a residual, or the penalty."""

from math import sqrt

import numpy as np

from distspca.core.vectors import inner
from distspca.lasso.model.certificate import GAP, STATIONARITY, Sums
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem

_ROUNDING = 16 * float(np.finfo(float).eps)  # the relative error of a sum of many terms
_EXACT_FIT = 1e-12  # |A x - b| / |b|
_EXACT_FIT_IF_STUCK = 1e-9  # an ill-conditioned A has a long x, whose product rounds far more coarsely than b does
_EXACT_FIT_OF_VARIATION = 1e-8  # |A x - b| / |b - its mean|, which decides where b is mostly an offset
_LOST_PENALTY = 1e-12  # over |b|^2; below it the gradient's rounding is over 1e-4 mu, and no gap closes
_SLIGHT = 1e-4  # |A x - b|^2 / 2 over the penalty, below which the fit no longer matters
_CANCELLING = 1e-14  # a squared move over the objective; offsets that cancel in A x round this coarsely
_NEGLIGIBLE = 1e-22  # a squared move over the objective, below which even a wide A has nothing left to gain
_PRODUCT, _PRODUCT_IF_STUCK = 4, 16  # the relative error of a product with A, in units of its precision


class Rounding:
    """Tells what is within the rounding error, for one b (N,) and the certificate named `measure`."""

    def __init__(self, problem: Problem, penalty: Penalty, measure: str, b: np.ndarray) -> None:
        self._problem, self._penalty, self._measure = problem, penalty, measure
        self._length, self._variation = _norm(b), _norm(problem.intercept.centred(b))

    def is_all_that_moves(self, objective: float, sums: Sums) -> bool:
        """Return whether the best response's move is no larger than rounding alone would make it."""
        squared_move = self._problem.offset_ratio * sums.squared_move
        # A large mean in b would let columns far from zero pass for fitted, unless their offsets are allowed for.
        level = (_ROUNDING * (self._length if self._measure == STATIONARITY else self._variation)) ** 2
        level *= max(sums.nonzeros, 1)
        if self._measure == STATIONARITY:
            level = max(level, _CANCELLING * objective)
        return squared_move <= level and (self._fits_in_one_way() or squared_move <= _NEGLIGIBLE * objective)

    def exact_fit(self, scale: float, is_stuck: bool) -> float:
        """Return the largest |A x - b|^2 / 2 that counts as zero. `scale` is |b|, or what stands for it if b = 0."""
        length = (_EXACT_FIT_IF_STUCK if is_stuck else _EXACT_FIT) * scale
        if self._length:
            length = max(min(length, _EXACT_FIT_OF_VARIATION * self._variation), _ROUNDING * scale)
        return max(length, (_PRODUCT_IF_STUCK if is_stuck else _PRODUCT) * self._problem.eps * scale) ** 2 / 2

    def is_optimal_fit(self, objective: float, sums: Sums, exact_fit: float) -> bool:
        """Return whether x is optimal because its objective is zero to rounding.

        No objective is below zero, and one that is all but zero has no relative error to test.
        """
        is_determined = not sums.penalty or self._fits_in_one_way() or sums.peak < self._penalty.mu
        return objective <= exact_fit and is_determined

    def hides_penalty(self, objective: float, sums: Sums, exact_fit: float) -> bool:
        """Return whether x fits b, with a penalty that is lost in rounding.

        A wide A fits b exactly in many ways, and such a penalty cannot choose among them.
        """
        lost = max(_LOST_PENALTY, _PRODUCT * self._problem.eps) * self._length**2 if self._measure == GAP else exact_fit
        is_lost = sums.penalty <= lost and objective <= (1 + _SLIGHT) * sums.penalty + exact_fit
        return is_lost and not self._fits_in_one_way()

    def hides_gap(self, gap: float) -> bool:
        """Return whether this relative gap is no larger than the error of a single-precision gradient."""
        return self._problem.is_coarse and self._measure == GAP and gap <= _PRODUCT * self._problem.eps

    def _fits_in_one_way(self) -> bool:
        """Return whether at most one x can fit b, or all that do are equally good."""
        return self._problem.columns <= self._problem.rows or self._penalty.mu == self._penalty.ridge == 0


def _norm(vector: np.ndarray) -> float:
    return sqrt(inner(vector, vector))
