"""Basis pursuit: the x of least l1 norm with A x = b."""

from dataclasses import dataclass

import numpy as np

from distspca.basis_pursuit.lagrangian import run
from distspca.basis_pursuit.options import MethodName, Options
from distspca.core.options import called_with, narrowed, option
from distspca.core.result import Result
from distspca.core.row_numbers import frame_notes
from distspca.core.session import Session
from distspca.lasso.api import FASTEST_HELP, Data, InThisProcess, ask_for_checkpoints, fastest_method, with_notes
from distspca.lasso.footprint import check_nodes
from distspca.lasso.model.problem import from_arrays
from distspca.net.ledger.traffic import Traffic

__all__ = ["BasisPursuitResult", "solve"]


class BasisPursuitResult(Result):
    """A `Result` with `x` of shape (K,)."""

    x: np.ndarray
    traffic: Traffic


@dataclass(kw_only=True)
class _Arguments(InThisProcess, Options, Data):
    method: MethodName | None = option(None, f"solves the inner LASSO problems: {FASTEST_HELP}")  # type: ignore[assignment]


@called_with(_Arguments)
def solve(given: _Arguments) -> BasisPursuitResult:
    """Minimise |x|_1 subject to A x = b, by an augmented Lagrangian whose steps are LASSO problems.

    Parameters
    ----------
    A : array, SciPy sparse matrix or LinearOperator of shape (N, K)
        Real or complex. It is never changed. A list of operators gives one to each processor.
    b : array of shape (N,)
    {options}

    Returns
    -------
    BasisPursuitResult
        `x` of shape (K,); `objective` is |x|_1, and `details["infeasibility"]` is |A x - b| / |b|.

    Examples
    --------
    >>> from distspca import basis_pursuit
    >>> basis_pursuit.solve([[1.0, 2.0]], [4.0], method="stela").x.round(5).tolist()
    [0.0, 2.0]
    """
    session = Session.of_caller(None, given.callback, progress=given.progress)
    options = narrowed(given, Options, method=fastest_method(given.A) if given.method is None else given.method)
    check_nodes(given.processors)
    problem = from_arrays(given.A, given.b, given.processors, given.column_norms)
    ask_for_checkpoints(given, problem, session)
    with session:
        result = session.share(run(problem, options, session), BasisPursuitResult)
    return with_notes(result, frame_notes("A", given.A))
