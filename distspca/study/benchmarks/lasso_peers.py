"""`working-set` against scikit-learn, celer and skglm, and on real data."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from distspca import lasso
from distspca.errors import InputError
from distspca.io.formats.variables import Array
from distspca.io.options import ReadOptions
from distspca.io.regression import read_matrix, read_pair, read_vector
from distspca.lasso.example import Example
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import (
    best_times,
    geometric_mean,
    optimality_error,
    relative_gap,
    require,
    run_job,
    seconds,
)

# rows, columns, density of the true x, correlation of neighbouring columns, mu over max |A^T b|
CASES = {
    "A": (2000, 4000, 0.1, 0.0, 0.1),
    "B": (2000, 4000, 0.4, 0.0, 0.1),
    "C": (5000, 10000, 0.1, 0.0, 0.1),
    "D": (5000, 10000, 0.4, 0.0, 0.1),
    "E": (1000, 20000, 0.005, 0.6, 0.05),
    "F": (1000, 5000, 0.02, 0.9, 0.01),
}
_ERROR = 1e-6
_TOLERANCES = 10.0 ** -np.arange(2, 16.1, 0.25)


def make_case(name: str) -> tuple[np.ndarray, np.ndarray, float]:
    rows, columns, density, correlation, ratio = CASES[name]
    example = Example(rows, columns, density)
    A = example.raw_columns(0, columns)
    for k in range(1, columns if correlation else 0):
        A[:, k] = correlation * A[:, k - 1] + (1 - correlation**2) ** 0.5 * A[:, k]
    A /= np.sqrt(np.einsum("ij,ij->i", A, A))[:, None]
    b = A @ example.true_x() + 0.01 * np.random.default_rng(1).standard_normal(rows)
    return A, b, ratio * float(abs(b @ A).max())


class Estimator(Protocol):
    coef_: np.ndarray

    def fit(self, A: np.ndarray, b: np.ndarray) -> Self: ...


def _peers() -> dict[str, Callable[..., Estimator]]:
    try:
        import celer
        import skglm
        from sklearn.linear_model import Lasso
    except ImportError as error:
        raise InputError(f"{error}; install distspca with the [benchmark] extra") from None
    return {
        "scikit-learn": partial(Lasso, max_iter=100_000, copy_X=False),
        "celer": partial(celer.Lasso, max_iter=1000),
        "skglm": partial(skglm.Lasso, max_iter=1000),
    }


def _loosest_passing(
    peer: Callable[..., Estimator], A: np.ndarray, b: np.ndarray, mu: float
) -> Callable[[], object] | None:
    """By bisection, to a quarter of a decade."""

    def fit(tol: float) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return peer(alpha=mu / len(b), fit_intercept=False, tol=tol).fit(A, b).coef_

    failing, passing = -1, len(_TOLERANCES)
    while passing - failing > 1:
        middle = (failing + passing) // 2
        passes = optimality_error(A, b, mu, fit(_TOLERANCES[middle])) <= _ERROR
        failing, passing = (failing, middle) if passes else (middle, passing)
    return partial(fit, _TOLERANCES[passing]) if passing < len(_TOLERANCES) else None


def speed() -> Iterator[tuple[str, Table]]:
    peers, rows, passes = _peers(), [], []
    for name in CASES:
        A, b, mu = make_case(name)
        ours = {
            label: partial(lasso.solve, matrix, b, mu, method="working-set", stop="error", tol=_ERROR)
            for label, matrix in (("working-set", A), ("row-major", np.ascontiguousarray(A)))
        }
        for label, solve in ours.items():
            require(optimality_error(A, b, mu, solve().x) <= _ERROR, f"{label} on case {name}")
        theirs = {label: fit for label, peer in peers.items() if (fit := _loosest_passing(peer, A, b, mu))}
        times = best_times({**ours, **theirs, "pass": partial(np.matmul, b, A)}, 5)
        best = min(times[label] for label in theirs)
        shown = [times.get(label) for label in (*ours, *peers)]
        rows.append((name, *shown, best / times["working-set"], best / times["row-major"]))
        passes.append((name, times["pass"], *(each and each / times["pass"] for each in shown)))
    rows.append(("mean", *[None] * 5, *(geometric_mean(np.array([row[i] for row in rows])) for i in (-2, -1))))
    solvers = ("working-set", "row-major", *peers)
    yield "Seconds to e(x) <= 1e-6, one core", Table(("case", *solvers, "speed-up", "row-major speed-up"), rows, 3)
    yield "The same, in passes over A", Table(("case", "a pass, s", *solvers), passes, 3)
    with tempfile.TemporaryDirectory() as cache:
        job = ("lasso", "--method", "working-set", "--rows", 200, "--cols", 400)
        first, later = (run_job(1, *job, NUMBA_CACHE_DIR=cache)["timing"]["total_s"] for _ in range(2))
    yield "Seconds for a small first call", Table(("compiling", "loading from the cache"), [(first, later)], 3)


def read_data(file: Path) -> tuple[Path, Array, np.ndarray]:
    """The matrix's file, A and b, from a file with both or from MATRIX+TARGET."""
    if "+" in str(file) and not file.exists():
        matrix_file, target_file = map(Path, str(file).split("+", 1))
        matrix, b = read_matrix(matrix_file, ReadOptions()), read_vector(target_file, "b", ("b",), ReadOptions())
    else:
        matrix, b = read_pair(file, ReadOptions())
    (A,) = matrix.blocks([(0, matrix.shape[1])])
    return matrix.path, A, b


def real_data(files: list[Path]) -> Iterator[tuple[str, Table]]:
    rows = []
    for path, A, b in map(read_data, files):
        times, gaps = [], []
        for intercept in (False, True):
            for ratio in (0.1, 0.01, 0.001):
                solve = partial(lasso.solve, A, b, mu_ratio=ratio, intercept=intercept, method="working-set", tol=1e-9)
                result = solve()
                gaps.append(relative_gap(A, b, result.details["mu"], result.x, result.intercept if intercept else None))
                times.append(seconds(solve))
        require(max(gaps) <= 1.01e-9, f"the gap on {path.name} is {max(gaps):.2g}")
        rows.append((path.name, *A.shape, max(gaps), max(times)))
    heads = ("file", "rows", "columns", "worst gap", "slowest, s")
    yield "working-set to a gap of 1e-9; ratios 0.1 to 0.001, with and without intercept", Table(heads, rows, 3)
