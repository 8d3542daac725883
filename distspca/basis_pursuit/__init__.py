"""Basis pursuit: the x of least l1 norm with A x = b."""

from typing import Any

from numpy.typing import ArrayLike

from distspca.basis_pursuit.lagrangian import run
from distspca.core.monitor import Callback, Limits
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.lasso.problem import from_arrays

__all__ = ["solve"]


def solve(
    A: Any,
    b: ArrayLike,
    *,
    method: str = "working-set",
    tol: float = 1e-7,
    max_iter: int = 1000,
    processors: int = 1,
    callback: Callback | None = None,
) -> Result:
    """Minimise |x|_1 subject to A x = b. `method` solves the inner LASSO problems; an iteration is one of those.

    It stops when |A x - b| / |b| and the relative duality gap are both at most `tol`. The result has `x`.
    """
    session = Session(callback=callback)
    return session.share(run(from_arrays(A, b, processors), method, Limits(tol, max_iter), session))
