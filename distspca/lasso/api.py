"""LASSO from Python."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.monitor import Callback
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.core.steps import StepRule
from distspca.errors import InputError
from distspca.lasso.problem import from_arrays, from_ranks
from distspca.lasso.run import run
from distspca.lasso.settings import Settings


def solve(
    A: Any,
    b: ArrayLike,
    mu: ArrayLike | None = None,
    *,
    mu_ratio: ArrayLike | None = None,
    method: str = "stela",
    stop: str = "gap",
    tol: float = 1e-6,
    max_iter: int = 10_000,
    processors: int = 1,
    topology: str = "star",
    intercept: bool = False,
    penalty: str = "l1",
    theta: float | None = None,
    weights: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    step: str | StepRule = "exact",
    centre_memory: float = 1024,
    callback: Callback | None = None,
) -> Result:
    """Minimise 0.5 |A x - b|^2 + mu sum weights_k |x_k|, with `processors` local processors in this process.

    A is (N, K): dense or SciPy sparse, real or complex, and never changed. Without `mu`, mu is `mu_ratio` (0.1) times
    max |A^H b|. `stop` is "gap" (duality gap / objective <= tol) or "error" (the paper's e(x) <= tol). `x0` is a warm
    start. `centre_memory` caps, in MiB, the columns that "working-set" keeps at the centre. `callback(progress)` is
    called at each iterate, and ends the run by returning True. The result has `x` and `intercept`.
    """
    settings = Settings(
        mu=mu,
        mu_ratio=mu_ratio,
        method=method,
        topology=topology,
        penalty=penalty,
        theta=theta,
        intercept=intercept,
        weights=weights,
        x0=x0,
        stop=stop,
        tol=tol,
        max_iter=max_iter,
        step=step,
        centre_memory=centre_memory,
    )
    session = Session(callback=callback)
    return session.share(run(from_arrays(A, b, processors), settings, session))


def path(
    A: Any, b: ArrayLike, mus: ArrayLike | None = None, *, count: int = 20, mu_ratio: float = 0.01, **options: Any
) -> Result:
    """Solve for each of `mus` in turn, warm-started, as one protocol; the other options are those of `solve`.

    Without `mus`, `count` values fall geometrically from max |A^H b| to `mu_ratio` times that. The result adds
    `path_mu`, `path_x`, `path_intercept`, `path_objective` and `path_certificate`, with a row for each mu.
    """
    options.setdefault("method", "working-set")
    if mus is not None:
        return solve(A, b, np.atleast_1d(mus), **options)
    return solve(A, b, mu_ratio=path_ratios(count, mu_ratio), **options)


def path_ratios(count: int, last: float) -> np.ndarray:
    last = checks.number("the path's last mu_ratio", last, positive=True)
    return np.geomspace(last, 1, checks.count("the path's length", count))[::-1]


def solve_blocks(
    comm: Any,
    block: Any,
    b: ArrayLike | None,
    mu: ArrayLike | None = None,
    *,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """`solve` inside your own MPI program. Every rank of `comm` calls it, and every rank gets the result.

    Each rank passes its own columns of A, in rank order. The last rank is the central processor: it passes b, and
    None for a block. With topology="mesh" every rank passes a block and b. Options are the same on all ranks.
    """
    session = Session.of_caller(comm, callback)
    with session.world.together():
        if "processors" in options:
            raise InputError("solve_blocks takes no `processors`: each rank with a block is one")
        settings = Settings(mu=mu, **options)
    return session.share(run(from_ranks(session.world, block, b, settings.topology == "star"), settings, session))
