"""LASSO from Python."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import chain
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.monitor import Callback
from distspca.core.notes import add_notes, warn
from distspca.core.options import called_with, narrowed, option
from distspca.core.progress import PROGRESS
from distspca.core.result import Result
from distspca.core.row_numbers import frame_notes
from distspca.core.session import Session
from distspca.io.resuming import CHECKPOINT, CHECKPOINT_EVERY, Folder, save_call_in
from distspca.lasso.footprint import check_nodes, check_path
from distspca.lasso.model import matrix_free, probing
from distspca.lasso.model.problem import MatrixLike, Operators, Problem, from_arrays, from_ranks, is_matrix_free
from distspca.lasso.model.products import LinearOperator
from distspca.lasso.options import CommonOptions, MethodName, Options
from distspca.lasso.run import run
from distspca.lasso.settings import Settings
from distspca.net.ledger.traffic import Traffic

R = TypeVar("R", bound=Result)
FASTEST_HELP = "working-set if not given, or accelerated if A is an operator"


class LassoResult(Result):
    """A `Result` with `x` of shape (K,), and `intercept`, which is 0 unless one was fitted."""

    x: np.ndarray
    intercept: float
    traffic: Traffic


class PathResult(LassoResult):
    """The result at the last mu. Each `path_` field has a row for every mu."""

    path_mu: np.ndarray
    path_x: np.ndarray
    path_intercept: np.ndarray
    path_objective: np.ndarray
    path_certificate: np.ndarray


@dataclass(kw_only=True)
class FromPython:
    """The keywords that every Python call has beside the options of the command."""

    column_norms: ArrayLike | None = option(
        None, "for an operator: |a_k|, of shape (K,) or one number for all; estimated if not given"
    )
    callback: Callback | None = option(None, "called with a Progress at each iterate; ends the run by returning True")
    progress: bool = option(False, PROGRESS)
    checkpoint: Folder | None = option(None, CHECKPOINT)
    checkpoint_every: float = option(60.0, CHECKPOINT_EVERY)


@dataclass(kw_only=True)
class InThisProcess(FromPython):
    """The keywords of a call whose processors all run in the caller's process."""

    processors: int = option(1, "the number P of local processors, which run in this process")


@dataclass
class Data:
    """The first two arguments of such a call: A (N, K) and b (N,)."""

    A: MatrixLike | Operators
    b: ArrayLike


@dataclass
class _SolveArguments(InThisProcess, Options, Data):
    pass


@called_with(_SolveArguments)
def solve(given: _SolveArguments) -> LassoResult:
    """Minimise 0.5 |A x - b|^2 + mu sum_k weights_k |x_k|, equation (45) of Yang and Pesavento, and count the messages.

    `ridge` makes it the elastic net, and `positive` requires x >= 0. `penalty` replaces the l1 norm by capped-l1, SCAD
    or the logarithmic penalty. Those three are nonconvex, so their answer is a stationary point.

    Parameters
    ----------
    A : array, SciPy sparse matrix or LinearOperator of shape (N, K)
        Real or complex. It is never changed. A list of operators gives one to each processor.
    b : array of shape (N,)
    {options}

    Returns
    -------
    LassoResult
        `x` of shape (K,), `intercept`, `status`, `objective`, `history`, and `traffic` in messages, bytes and rounds.

    Examples
    --------
    >>> from distspca import lasso
    >>> result = lasso.solve([[1.0, 0.0], [0.0, 2.0]], [3.0, 0.1], mu=1.0, processors=2)
    >>> result.status, result.x.tolist(), result.traffic.steps["S2.2"].bytes
    ('converged', [2.0, 0.0], 32)
    """
    return _solve_in_this_process(given, narrowed(given, Settings), LassoResult)


@dataclass
class _PathArguments(InThisProcess, CommonOptions, Data):
    mus: ArrayLike | None = option(None, "the values of mu, in the order in which to solve for them")
    _: KW_ONLY
    count: int = option(20, "without mus: how many values, falling geometrically from max |A^H b|")
    mu_ratio: float = option(0.01, "without mus: the last value, as a share of the first")
    method: MethodName | None = option(None, FASTEST_HELP)  # type: ignore[assignment]


@called_with(_PathArguments)
def path(given: _PathArguments) -> PathResult:
    """Solve the problem of `solve` for several mu in turn, each from the last answer, as one protocol.

    Parameters
    ----------
    A : array, SciPy sparse matrix or LinearOperator of shape (N, K), or a list of operators
    b : array of shape (N,)
    {options}

    Returns
    -------
    PathResult
        `path_mu` of shape (count,), `path_x` of shape (count, K), and the fields of `solve` for the last mu.

    Examples
    --------
    >>> from distspca import lasso
    >>> lasso.path([[1.0, 0.0], [0.0, 1.0]], [3.0, 2.0], [2.5, 1.0], method="stela").path_x.tolist()
    [[0.5, 0.0], [2.0, 1.0]]
    """
    method = fastest_method(given.A) if given.method is None else given.method
    if given.mus is None:
        settings = narrowed(given, Settings, method=method, mu_ratio=path_ratios(given.count, given.mu_ratio))
    else:
        settings = narrowed(given, Settings, method=method, mu=np.atleast_1d(given.mus), mu_ratio=None)
    return _solve_in_this_process(given, settings, PathResult)


def _solve_in_this_process(given: _SolveArguments | _PathArguments, settings: Settings, kind: type[R]) -> R:
    session = Session.of_caller(None, given.callback, progress=given.progress)
    check_nodes(given.processors, has_centre=settings.has_centre)
    problem = from_arrays(given.A, given.b, given.processors, given.column_norms)
    ask_for_checkpoints(given, problem, session)
    with session:
        result = session.share(run(problem, settings, session), kind)
    return with_notes(result, frame_notes("A", given.A))


def ask_for_checkpoints(given: FromPython, problem: Problem, session: Session) -> None:
    """Make the session save and resume the run, if the call names a folder. Every rank calls this.

    The weights and the warm start are known to a checkpoint by the run's parameters, and the other data from here.
    """
    save_call_in(given.checkpoint, given.checkpoint_every, session, _own_data(problem, session))


def _own_data(problem: Problem, session: Session) -> Iterator[object]:
    """Yield this rank's data. As a generator, it multiplies by an operator only if there is a checkpoint."""
    if session.world.leads:
        yield problem.target
    if problem.is_matrix_free:
        for source in matrix_free.sources(problem.matrices.values()):
            yield probing.fingerprint(source.products), source.given
    else:
        yield from problem.matrices.values()


def with_notes(result: R, notes: list[str]) -> R:
    """Return the result with these notes on its data, and warn the caller of them."""
    add_notes(result, notes)
    warn(notes)
    return result


def fastest_method(A: object) -> Literal["working-set", "accelerated"]:
    """Return the fastest method that can take this A."""
    return "accelerated" if is_matrix_free(A) else "working-set"


def path_ratios(count: int, last: float) -> np.ndarray:
    """Return `count` ratios of mu that fall geometrically from 1 to `last`. A single one is `last`."""
    last = checks.number("the path's last mu_ratio", last, positive=True)
    check_path(checks.count("the path's length", count))
    return np.geomspace(last, 1, count)[::-1]


@dataclass
class _OwnData:
    comm: object
    block: MatrixLike | LinearOperator | None
    b: ArrayLike | None


@dataclass
class _BlockArguments(FromPython, Options, _OwnData):
    _: KW_ONLY
    timeout: float | None = option(None, "raise RunError when a node has waited this many seconds for another")


@called_with(_BlockArguments)
def solve_blocks(given: _BlockArguments) -> LassoResult:
    """`solve` inside your own MPI program. Every rank of `comm` calls it with the same options, and gets the result.

    Parameters
    ----------
    comm : mpi4py communicator
        Its last rank is the central processor, unless the topology is "mesh".
    block : array, SciPy sparse matrix or LinearOperator of shape (N, K_p), or None
        This rank's columns of A, in rank order. The central processor passes None.
    b : array of shape (N,), or None
        Needed on the central processor, and in a mesh on every rank.
    {options}

    Returns
    -------
    LassoResult

    Examples
    --------
    On one rank, which is then both processors:

    >>> from distspca import lasso
    >>> lasso.solve_blocks(None, [[1.0, 0.0], [0.0, 2.0]], [3.0, 0.1], mu=1.0).x.tolist()
    [2.0, 0.0]
    """
    session = Session.of_caller(given.comm, given.callback, given.timeout, given.progress)
    with session.world.together():
        settings = narrowed(given, Settings)
    problem = from_ranks(session.world, given.block, given.b, settings.has_centre, given.column_norms)
    ask_for_checkpoints(given, problem, session)
    notes = session.world.allgather(frame_notes(f"rank {session.world.rank}'s block", given.block))
    with session:
        result = session.share(run(problem, settings, session), LassoResult)
    return with_notes(result, list(chain(*notes)))
