"""The estimator's samples as a LASSO, whose rows all weigh the same."""

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.errors import InputError
from distspca.lasso.api import LassoResult
from distspca.lasso.model.blocks import Matrix


class Samples:
    """X (N, K) as it is. `centres` and `column_weights` are the `intercept` and `weights` to solve with."""

    column_weights: np.ndarray | None = None

    def __init__(self, X: Matrix, has_intercept: bool) -> None:
        self.matrix, self.centres = X, has_intercept

    def target(self, y: np.ndarray) -> np.ndarray:
        return y

    def start(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients

    def intercept(self, result: LassoResult, y: np.ndarray) -> float:
        return result.intercept


class WeightedSamples(Samples):
    """Each row times the root of its weight. An intercept takes weighted means, so the solver's centring is no use."""

    def __init__(self, X: Matrix, has_intercept: bool, sample_weight: ArrayLike, positive: bool) -> None:
        rows, columns = X.shape
        weights = checks.one_each("sample_weight", sample_weight, rows, "samples")
        if not weights.any():
            raise InputError("every sample_weight is zero")
        weights = weights / weights.max()
        self._has_intercept, self._shares = has_intercept, weights / weights.sum()
        self._roots = np.sqrt(rows * self._shares)
        self._means = self._shares @ X if has_intercept else np.zeros(columns)
        self._signs = np.zeros(0)  # of the columns that stand for the intercept
        super().__init__(self._dense(X) if isinstance(X, np.ndarray) else self._sparse(X, positive), False)

    def _dense(self, X: np.ndarray) -> np.ndarray:
        matrix: np.ndarray = np.subtract(X, self._means, order="F")
        if self._has_intercept:  # again, or rounding would leave a constant column something to fit with
            matrix -= self._shares @ matrix
        matrix *= self._roots[:, None]
        return matrix

    def _sparse(self, X: Matrix, positive: bool) -> Matrix:
        """Centring would fill X in. So the intercept is an unpenalised column; if x >= 0, one for each sign."""
        from scipy.sparse import csc_array, hstack

        matrix = csc_array(X, dtype=float, copy=True)
        matrix.data *= self._roots[matrix.indices]
        if not self._has_intercept:
            return matrix
        self._signs = np.array([1.0, -1.0] if positive else [1.0])
        self.column_weights = np.concatenate([np.ones(X.shape[1]), np.zeros(len(self._signs))])
        return csc_array(hstack([matrix, csc_array(np.outer(self._roots, self._signs))], format="csc"))

    def target(self, y: np.ndarray) -> np.ndarray:
        if self._has_intercept:
            y = y - self._shares @ y
            y = y - self._shares @ y
        return np.asarray(self._roots * y)

    def start(self, coefficients: np.ndarray) -> np.ndarray:
        """The solver clips the entry of the wrong sign."""
        return np.concatenate([coefficients, -(self._means @ coefficients) * self._signs])

    def intercept(self, result: LassoResult, y: np.ndarray) -> float:
        return float(self._shares @ y - self._means @ result.x[: len(self._means)]) if self._has_intercept else 0.0
