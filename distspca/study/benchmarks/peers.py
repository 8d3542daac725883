"""scikit-learn, celer and skglm, each at the loosest tolerance that meets the benchmark's own test."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from distspca.errors import InputError
from distspca.io.formats.variables import Array

# From A, b, the falling values of mu and a tolerance, to an x for each mu.
Peer = Callable[[Array, np.ndarray, np.ndarray, float], np.ndarray]
_TOLERANCES = 10.0 ** -np.arange(2, 16.1, 0.25)


def installed() -> dict[str, Peer]:
    """Return the other solvers by name. celer is left out where it is missing, as on Arm Linux, which has no wheel."""
    try:
        import skglm
        from sklearn.linear_model import Lasso, lasso_path
    except ImportError as error:
        raise InputError(f"{error}; install distspca with the [benchmark] extra") from None

    def by_scikit_learn(A: Array, b: np.ndarray, mus: np.ndarray, tol: float) -> np.ndarray:
        if len(mus) > 1:
            return np.asarray(lasso_path(A, b, alphas=mus / len(b), tol=tol, max_iter=100_000, copy_X=False)[1].T)
        model = Lasso(mus[0] / len(b), fit_intercept=False, tol=tol, max_iter=100_000, copy_X=False)
        return np.asarray(model.fit(A, b).coef_[None])

    def by_celer(A: Array, b: np.ndarray, mus: np.ndarray, tol: float) -> np.ndarray:
        import celer

        if len(mus) > 1:
            return np.asarray(celer.celer_path(A, b, "lasso", alphas=mus / len(b), tol=tol, max_iter=1000)[1].T)
        return np.asarray(
            celer.Lasso(mus[0] / len(b), fit_intercept=False, tol=tol, max_iter=1000).fit(A, b).coef_[None]
        )

    def by_skglm(A: Array, b: np.ndarray, mus: np.ndarray, tol: float) -> np.ndarray:
        model = skglm.Lasso(mus[0] / len(b), fit_intercept=False, tol=tol, max_iter=1000)
        return np.asarray(model.path(A, b, mus / len(b))[1].T if len(mus) > 1 else model.fit(A, b).coef_[None])

    peers: dict[str, Peer] = {"scikit-learn": by_scikit_learn, "celer": by_celer, "skglm": by_skglm}
    return {name: peer for name, peer in peers.items() if name != "celer" or find_spec("celer")}


def loosest_tolerance(passes: Callable[[float], bool]) -> float | None:
    """Return the loosest tolerance that `passes`, by bisection to a quarter of a decade. None if none does."""
    failing, passing = -1, len(_TOLERANCES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while passing - failing > 1:
            middle = (failing + passing) // 2
            failing, passing = (failing, middle) if passes(float(_TOLERANCES[middle])) else (middle, passing)
    return float(_TOLERANCES[passing]) if passing < len(_TOLERANCES) else None
