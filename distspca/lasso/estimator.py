"""The LASSO as a scikit-learn regressor."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.lasso.api import solve
from distspca.lasso.model.problem import MatrixLike
from distspca.lasso.options import MethodName

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "distspca.Lasso needs scikit-learn 1.6 or newer; install distspca with the [sklearn] extra"
    ) from error

_INPUT = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}


class Lasso(RegressorMixin, BaseEstimator):  # type: ignore[misc]  # scikit-learn has no type annotations
    """Minimise |y - X w|^2 / (2 n_samples) + alpha |w|_1, as scikit-learn's Lasso does.

    `tol` bounds the duality gap over the objective. After `fit`: `coef_`, `intercept_`, `n_iter_`, and `result_`,
    whose `traffic` is that of `processors` local processors. X has shape (n_samples, n_features), and y (n_samples,).

    Examples
    --------
    >>> import distspca
    >>> model = distspca.Lasso(alpha=0.5).fit([[-1.0], [1.0]], [0.0, 4.0])
    >>> model.coef_.round(5).tolist(), model.intercept_
    ([1.5], 2.0)
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        method: MethodName = "working-set",
        processors: int = 1,
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.method = method
        self.processors = processors
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    def fit(self, X: MatrixLike, y: ArrayLike) -> "Lasso":
        A, b = validate_data(self, X, y, y_numeric=True, **_INPUT)
        self.result_ = solve(
            A,
            b,
            checks.number("alpha", self.alpha) * len(b),
            method=self.method,
            intercept=self.fit_intercept,
            processors=self.processors,
            tol=self.tol,
            max_iter=self.max_iter,
            x0=getattr(self, "coef_", None) if self.warm_start else None,
        )
        if self.result_.status != "converged":
            warnings.warn(self.result_.message, ConvergenceWarning, stacklevel=2)
        self.coef_, self.intercept_ = self.result_.x, self.result_.intercept
        self.n_iter_ = self.result_.iterations + 1  # gradient rounds, so that a fit at zero counts one
        return self

    def predict(self, X: MatrixLike) -> np.ndarray:
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, reset=False, **_INPUT) @ self.coef_ + self.intercept_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
