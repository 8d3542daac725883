"""The estimator's samples as a LASSO, whose rows all weigh the same."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.errors import InputError
from distspca.lasso.api import LassoResult
from distspca.lasso.footprint import check_nodes
from distspca.lasso.model.blocks import Matrix
from distspca.lasso.model.centring import CONSTANT, Intercept
from distspca.lasso.model.problem import Problem, from_arrays


class Samples:
    """Samples of equal weight: X (N, K) as it is. `centres` says whether the solver is to centre it."""

    def __init__(self, X: Matrix, has_intercept: bool) -> None:
        self.matrix, self.centres = X, has_intercept

    def problem(self, y: np.ndarray, processors: int) -> Problem:
        """Return the LASSO problem of one target y (N,), split among that many processors."""
        check_nodes(processors)
        return from_arrays(self.matrix, y, processors)

    def intercept(self, result: LassoResult, y: np.ndarray) -> float:
        """Return the intercept that goes with the result's x, in the units of y."""
        return result.intercept


class WeightedSamples(Samples):
    """Weighted samples: a copy of X with each row times the root of its weight.

    An intercept then takes weighted means. A dense copy is centred here. A sparse one would fill in, so the solver
    centres it implicitly.
    """

    def __init__(self, X: Matrix, has_intercept: bool, sample_weight: ArrayLike) -> None:
        rows, columns = X.shape
        weights = checks.one_each("sample_weight", sample_weight, rows, "samples")
        if not weights.any():
            raise InputError("every sample_weight is zero")
        weights = weights / weights.max()
        self._has_intercept, self._shares = has_intercept, weights / weights.sum()
        self._roots = np.sqrt(rows * self._shares)
        self._means = self._shares @ X if has_intercept else np.zeros(columns)
        if isinstance(X, np.ndarray):
            super().__init__(self._dense(X, self._means), False)
        else:
            super().__init__(self._sparse(X), has_intercept)

    def _dense(self, X: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Return a copy of X (N, K) less its weighted `means` (K,), with the rows scaled."""
        matrix: np.ndarray = np.subtract(X, means, order="F")
        if self._has_intercept:  # again, for the rounding of the means
            matrix -= self._shares @ matrix
        matrix *= self._roots[:, None]
        if self._has_intercept:  # what is left of a constant column is rounding, which alpha = 0 would fit
            spreads = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
            matrix[:, spreads <= CONSTANT * abs(means)] = 0
        return matrix

    def _sparse(self, X: Matrix) -> Matrix:
        """Return a copy of X with the rows scaled."""
        from scipy.sparse import csc_array

        matrix = csc_array(X, dtype=float, copy=True)
        matrix.data *= self._roots[matrix.indices]
        return matrix

    def problem(self, y: np.ndarray, processors: int) -> Problem:
        mean = self._shares @ y if self._has_intercept else 0.0
        problem = super().problem(self._dense(y[:, None], np.array([mean])), processors)
        return replace(problem, intercept=Intercept(self._roots))

    def intercept(self, result: LassoResult, y: np.ndarray) -> float:
        return float(self._shares @ y - self._means @ result.x) if self._has_intercept else 0.0
