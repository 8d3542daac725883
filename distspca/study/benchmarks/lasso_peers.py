"""`working-set` against scikit-learn, celer and skglm, and on real data."""

import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from distspca import lasso
from distspca.core import checks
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
from distspca.study.benchmarks.peers import Peer, installed, loosest_tolerance

# rows, columns, density of the true x, correlation of neighbouring columns, mu over max |A^T b|
CASES = {
    "A": (2000, 4000, 0.1, 0.0, 0.1),
    "B": (2000, 4000, 0.4, 0.0, 0.1),
    "C": (5000, 10000, 0.1, 0.0, 0.1),
    "D": (5000, 10000, 0.4, 0.0, 0.1),
    "E": (1000, 20000, 0.005, 0.6, 0.05),
    "F": (1000, 5000, 0.02, 0.9, 0.01),
}
_ACCURACY = 1e-6
# Short timings are the noisiest, so a case is repeated until our solver has run for about this long.
_SECONDS_TIMED, _FEWEST_REPEATS, _MOST_REPEATS = 0.3, 3, 30


def make_case(name: str) -> tuple[np.ndarray, np.ndarray, float]:
    """Generate A, b and mu for one of the `CASES`. The rows of A have unit length."""
    rows, columns, density, correlation, ratio = CASES[name]
    example = Example(rows, columns, density)
    A = example.raw_columns(0, columns)
    for k in range(1, columns if correlation else 0):
        A[:, k] = correlation * A[:, k - 1] + (1 - correlation**2) ** 0.5 * A[:, k]
    A /= np.sqrt(np.einsum("ij,ij->i", A, A))[:, None]
    b = A @ example.true_x() + 0.01 * np.random.default_rng(1).standard_normal(rows)
    return A, b, ratio * float(abs(b @ A).max())


class Case(NamedTuple):
    """A LASSO problem to time, at one value of mu or along a path of falling `mus`.

    With `has_row_major` it is also timed, by all solvers, on the same matrix stored by rows.
    """

    name: str
    A: Array
    b: np.ndarray
    mus: np.ndarray
    stop: Literal["gap", "error"] = "gap"
    has_row_major: bool = False

    def is_solved_by(self, xs: np.ndarray) -> bool:
        """Return whether `xs`, with a row for each mu, all reach the benchmark's accuracy."""
        measure = relative_gap if self.stop == "gap" else optimality_error
        return all(measure(self.A, self.b, mu, x) <= _ACCURACY for mu, x in zip(self.mus, xs))


def gaussian_case(rows: int, columns: int, ratio: float, count: int = 1, has_row_major: bool = False) -> Case:
    """Generate a Gaussian problem in which a tenth of x is nonzero, and mu is `ratio` times max |A^T b|.

    With a `count`, it is a path of that many values, which fall to that one.
    """
    random = np.random.default_rng(0)
    A = np.asfortranarray(random.standard_normal((rows, columns)))
    b = A @ (random.standard_normal(columns) * (random.random(columns) < 0.1)) + 0.1 * random.standard_normal(rows)
    mus = np.geomspace(ratio, 1, count)[::-1] * abs(b @ A).max()
    name = f"{rows} x {columns}, {count} values" if count > 1 else f"{rows} x {columns}"
    return Case(name, A, b, mus, has_row_major=has_row_major)


def file_case(file: Path) -> Case:
    """Read a case from FILE or FILE@RATIO. b is centred, and so is a dense A, which becomes column-major."""
    name, _, ratio = str(file).rpartition("@") if "@" in file.name and not file.exists() else (str(file), "", "0.1")
    try:
        share = checks.number("the ratio after @", float(ratio), positive=True)
    except ValueError:
        raise InputError(f"{file}: what follows @ must be a positive mu ratio") from None
    path, A, b = read_data(Path(name))
    A = np.asfortranarray(A - A.mean(axis=0, dtype=float)) if isinstance(A, np.ndarray) else A.astype(float)
    b = b - b.mean()
    return Case(f"{path.stem} at {ratio}", A, b, np.array([share * abs(A.T @ b).max()]))


def _by_working_set(case: Case, A: Array) -> np.ndarray:
    """Solve a case by our method, and return an x for each mu."""
    if len(case.mus) > 1:
        return lasso.path(A, case.b, case.mus, stop=case.stop, tol=_ACCURACY).path_x
    return lasso.solve(A, case.b, case.mus[0], method="working-set", stop=case.stop, tol=_ACCURACY).x[None]


def timed(case: Case, rivals: Mapping[str, Peer]) -> Iterator[tuple[str, list[float | None], float]]:
    """Time a case in each order in memory.

    Yield its name, our seconds and each rival's, and our speed-up over the best.

    A rival that never reaches the accuracy has None.
    """

    def passes(rival: Peer, tol: float) -> bool:
        return case.is_solved_by(rival(case.A, case.b, case.mus, tol))

    tolerances = {name: loosest_tolerance(partial(passes, rival)) for name, rival in rivals.items()}
    require(any(tolerances.values()), f"some peer solves {case.name}")
    for order in ["", ", row-major"] if case.has_row_major else [""]:
        A = np.ascontiguousarray(case.A) if order else case.A
        contenders: dict[str, Callable[[], object]] = {"ours": partial(_by_working_set, case, A)}
        contenders |= {name: partial(rivals[name], A, case.b, case.mus, tol) for name, tol in tolerances.items() if tol}
        require(case.is_solved_by(_by_working_set(case, A)), f"working-set solves {case.name}{order}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            repeats = np.clip(_SECONDS_TIMED / seconds(contenders["ours"]), _FEWEST_REPEATS, _MOST_REPEATS)
            times = best_times(contenders, int(repeats))
        best = min(each for name, each in times.items() if name != "ours")
        yield case.name + order, [times.get(name) for name in ("ours", *rivals)], best / times["ours"]


def speed_tables(groups: Mapping[str, Iterable[Case]], rivals: Mapping[str, Peer]) -> Iterator[tuple[str, Table]]:
    """Yield a table of times for each group of cases, and then a summary of the speed-ups."""
    speed_ups: dict[str, list[float]] = {}
    for title, cases in groups.items():
        found = [each for case in cases for each in timed(case, rivals)]
        rows = [(name, *times, factor) for name, times, factor in found]
        speed_ups[title] = [factor for _, _, factor in found]
        yield f"Seconds on one core: {title}", Table(("case", "working-set", *rivals, "speed-up"), rows, 3)
    speed_ups["all"] = [factor for factors in speed_ups.values() for factor in factors]
    summary = [(title, len(each), geometric_mean(each), min(each)) for title, each in speed_ups.items()]
    yield "Speed-up over the best peer", Table(("cases", "count", "geometric mean", "worst"), summary, 3)


def speed(files: Sequence[Path] = ()) -> Iterator[tuple[str, Table]]:
    """Time `working-set` against the other solvers, on generated cases and the `files`, and time its first call."""
    rivals = installed()
    small_and_tall = [gaussian_case(100, 400, 0.1), gaussian_case(20_000, 200, 0.01, has_row_major=True)]
    wide = ((name, *make_case(name)) for name in CASES)  # one at a time, for their size
    groups: dict[str, Iterable[Case]] = {
        "small, tall and real, to a gap of 1e-6": [*small_and_tall, *map(file_case, files)],
        "a path, to a gap of 1e-6": [gaussian_case(500, 2000, 0.01, count=50)],
        "A to F, to e(x) <= 1e-6": (Case(name, A, b, np.array([mu]), "error", True) for name, A, b, mu in wide),
    }
    yield from speed_tables(groups, rivals)
    with tempfile.TemporaryDirectory() as cache:
        job = ("lasso", "--method", "working-set", "--rows", 200, "--cols", 400)
        first, later = (run_job(1, *job, NUMBA_CACHE_DIR=cache)["timing"]["total_s"] for _ in range(2))
    yield "Seconds for a small first call", Table(("compiling", "loading from the cache"), [(first, later)], 3)


def read_data(file: Path) -> tuple[Path, Array, np.ndarray]:
    """Return the matrix's file, A and b, from a file with both or from MATRIX+TARGET."""
    if "+" in str(file) and not file.exists():
        matrix_file, target_file = map(Path, str(file).split("+", 1))
        matrix, b = read_matrix(matrix_file, ReadOptions()), read_vector(target_file, "b", ("b",), ReadOptions())
    else:
        matrix, b = read_pair(file, ReadOptions())
    (A,) = matrix.blocks([(0, matrix.shape[1])])
    return matrix.path, A, b


def real_data(files: list[Path]) -> Iterator[tuple[str, Table]]:
    """Solve each file at three values of mu, with and without an intercept, and report the worst gap and time."""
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
