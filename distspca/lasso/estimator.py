"""The LASSO as a scikit-learn regressor."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.notes import warn
from distspca.core.row_numbers import frame_notes
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.lasso.api import LassoResult
from distspca.lasso.model.blocks import is_sparse
from distspca.lasso.model.problem import MatrixLike
from distspca.lasso.options import MethodName
from distspca.lasso.run import run
from distspca.lasso.samples import Samples, WeightedSamples
from distspca.lasso.settings import Settings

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
    """Minimise |y - X w|^2 / (2 n_samples) + alpha |w|_1, over w >= 0 if `positive`, as scikit-learn's Lasso does.

    X has shape (n_samples, n_features), and y (n_samples,) or (n_samples, n_targets). `tol` bounds the duality gap over
    the objective, or stationarity if `alpha` is 0. After `fit`: `coef_`, `intercept_`, `n_iter_`, and `result_`, whose
    `traffic` is that of `processors` local processors. With several targets, each of those has an entry for each.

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
        positive: bool = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.method = method
        self.processors = processors
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.positive = positive

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> "Lasso":
        """Fit `coef_` and `intercept_` by one run for each target, and return the estimator.

        `sample_weight`, of shape (n_samples,), weighs the squared errors. Only its proportions matter.
        """
        A, b = validate_data(self, X, y, y_numeric=True, multi_output=True, **_INPUT)
        if is_sparse(b):
            raise InputError("y must be dense")
        warn(frame_notes("X", X))
        samples: Samples = Samples(A, self.fit_intercept)
        if sample_weight is not None:
            samples = WeightedSamples(A, self.fit_intercept, sample_weight)
        targets = b.reshape(len(b), -1).T
        starts = self._starts(len(targets), A.shape[1])
        results = [self._solve(samples, target, start) for target, start in zip(targets, starts)]
        for message in dict.fromkeys(result.message for result in results if result.status != "converged"):
            warnings.warn(message, ConvergenceWarning, stacklevel=2)

        coefficients = np.array([result.x for result in results])
        intercepts = [result.intercept for result in results]
        rounds = [result.iterations + 1 for result in results]  # of the gradient, so that a fit at zero counts one
        is_one = len(results) == 1
        self.coef_ = coefficients[0] if is_one else coefficients
        self.intercept_ = np.array(intercepts) if b.ndim == 2 and self.fit_intercept else intercepts[0]
        self.n_iter_ = rounds[0] if is_one else rounds
        self.result_ = results[0] if is_one else results
        return self

    def _starts(self, targets: int, features: int) -> list[np.ndarray | None]:
        """Return the warm start (n_features,) of each target, or None for a cold one."""
        if not (self.warm_start and hasattr(self, "coef_")):
            return [None] * targets
        last = np.atleast_2d(self.coef_)
        if last.shape != (targets, features):
            raise InputError(
                f"warm_start needs the targets and features of the last fit, {last.shape}, but has {targets, features}"
            )
        return list(last)

    def _solve(self, samples: Samples, target: np.ndarray, start: np.ndarray | None) -> LassoResult:
        """Solve for one target (n_samples,), at mu = alpha n_samples."""
        settings = Settings(
            mu=checks.number("alpha", self.alpha) * len(target),
            method=self.method,
            intercept=samples.centres,
            positive=self.positive,
            tol=self.tol,
            max_iter=self.max_iter,
            x0=start,
        )
        session = Session()
        result = session.share(run(samples.problem(target, self.processors), settings, session), LassoResult)
        result.solution["intercept"] = samples.intercept(result, target)
        return result

    def predict(self, X: MatrixLike) -> np.ndarray:
        """Return X coef_ + intercept_, of shape (n_samples,) or (n_samples, n_targets)."""
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, reset=False, **_INPUT) @ self.coef_.T + self.intercept_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        return tags
