"""Compressed sensing with a partial DCT that is never formed."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter
from typing import Literal

import numpy as np

from distspca import basis_pursuit, lasso
from distspca.cli.machine import peak_memory_mib
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import require

ROWS, COLUMNS, NONZEROS = 32_768, 131_072, 4096
_MU_RATIO = 0.01
_CASES: tuple[tuple[str, Literal["stela", "accelerated"], bool], ...] = (
    ("lasso", "stela", False),
    ("lasso", "accelerated", False),
    ("lasso", "accelerated", True),
    ("basis pursuit", "accelerated", False),
    ("basis pursuit", "accelerated", True),
)


class PartialDCT:
    """Random rows of the orthonormal DCT-II. It counts its products."""

    dtype = np.dtype(float)

    def __init__(self, rows: int, columns: int, random: np.random.Generator) -> None:
        self.shape, self.kept = (rows, columns), random.choice(columns, rows, replace=False)
        self.products = 0

    def matvec(self, x: np.ndarray) -> np.ndarray:
        """Return A x."""
        from scipy.fft import dct

        self.products += 1
        return np.asarray(dct(x, norm="ortho"))[self.kept]

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        """Return A^T y."""
        from scipy.fft import idct

        self.products += 1
        spectrum = np.zeros(self.shape[1])
        spectrum[self.kept] = y
        return np.asarray(idct(spectrum, norm="ortho"))


def matrix_free(rows: int = ROWS, columns: int = COLUMNS, nonzeros: int = NONZEROS) -> Iterator[tuple[str, Table]]:
    """Recover a sparse x from its partial DCT by each method, in a fresh process so that the peak memory is its own."""
    table = []
    for problem, method, gives_norms in _CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            figures = fresh.submit(_measure, problem, method, gives_norms, rows, columns, nonzeros).result()
        table.append((problem, method, "given" if gives_norms else "estimated", *figures))
    heads = ("problem", "method", "norms", "iterations", "products", "seconds", "peak MiB", "recovery error")
    yield f"A partial DCT of {rows:,} x {columns:,}, and an x with {nonzeros:,} nonzeros", Table(heads, table, 3)


def _measure(
    problem: str, method: Literal["stela", "accelerated"], gives_norms: bool, rows: int, columns: int, nonzeros: int
) -> tuple[int, int, float, float, float]:
    """Solve and check one case. Return its iterations, products, seconds, peak MiB and relative recovery error."""
    random = np.random.default_rng(0)
    A, truth = PartialDCT(rows, columns, random), np.zeros(columns)
    truth[random.choice(columns, nonzeros, replace=False)] = random.standard_normal(nonzeros)
    b, norms = A.matvec(truth), (rows / columns) ** 0.5 if gives_norms else None
    A.products, started = 0, perf_counter()
    result: lasso.LassoResult | basis_pursuit.BasisPursuitResult
    if problem == "lasso":
        result = lasso.solve(A, b, mu_ratio=_MU_RATIO, method=method, column_norms=norms)
    else:
        result = basis_pursuit.solve(A, b, method=method, column_norms=norms)
    seconds, products = perf_counter() - started, A.products

    residual, length = b - A.matvec(result.x), abs(result.x).sum()
    if problem == "lasso":
        mu = _MU_RATIO * abs(A.rmatvec(b)).max()
        objective = residual @ residual / 2 + mu * length
        dual = residual * min(1.0, mu / abs(A.rmatvec(residual)).max())
        require(objective - (dual @ b - dual @ dual / 2) <= 1.01e-6 * objective, f"the duality gap of {method}")
    else:
        require(np.linalg.norm(residual) <= 1.01e-7 * np.linalg.norm(b), "A x = b")
        require(length <= (1 + 1e-6) * abs(truth).sum(), "|x|_1 is at most that of the true x")
    error = float(np.linalg.norm(result.x - truth) / np.linalg.norm(truth))
    return result.iterations, products, seconds, peak_memory_mib(), error
