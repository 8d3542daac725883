"""What Fig. 5 costs beyond its products, and large problems."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from distspca import lasso
from distspca.lasso.example import Example
from distspca.net.state import Saved
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import relative_gap, require, run_job, seconds

Shape = tuple[int, int]  # of A
_MIB = 2**20
_LARGE = (5000, 10_000)


def _example(shape: Shape) -> tuple[object, ...]:
    return "--rows", shape[0], "--cols", shape[1]


def _size(shape: Shape) -> str:
    return f"{shape[0]} x {shape[1]}"


def iteration(
    shape: Shape = _LARGE, job_shape: Shape = (Example.rows, Example.cols), ranks: int = 9, repeats: int = 5
) -> Iterator[tuple[str, Table]]:
    """Time an iteration of Fig. 5 against its two products with A, and a whole job on that many `ranks`."""
    A, b = Example(*shape).arrays()
    x, rows = np.ones(A.shape[1]), []
    for processors in (1, 8):
        products, iterations = [], []
        for _ in range(repeats):
            products += [seconds(lambda: (b @ A, A @ x)) for _ in range(8)]
            iterations += np.diff(lasso.solve(A, b, tol=0, max_iter=9, processors=processors).history["time_s"])[
                :-1
            ].tolist()
        ours, theirs = float(np.median(iterations)), float(np.median(products))
        rows.append((processors, 1e3 * ours, 1e3 * theirs, ours / theirs))
    yield (
        f"A Fig. 5 iteration at {_size(shape)}, medians",
        Table(("P", "iteration, ms", "two products, ms", "ratio"), rows, 3),
    )
    walls = [seconds(partial(run_job, ranks, "lasso", *_example(job_shape))) for _ in range(repeats)]
    table = Table(("median, s", "slowest, s"), [(float(np.median(walls)), max(walls))], 3)
    yield f"mpirun -n {ranks} on the example of {_size(job_shape)}, start-up included", table


def _extra_memory(job: Saved, *options: object) -> np.ndarray:
    """Return each rank's peak in MiB, less its peak on a tiny problem, which is the interpreter and the libraries."""
    idle = run_job(job["environment"]["ranks"], "lasso", "--rows", 50, "--cols", 100, *options)
    return np.asarray(np.subtract(job["environment"]["peak_memory_mib"], idle["environment"]["peak_memory_mib"]))


def memory(shape: Shape = _LARGE, ranks: int = 5) -> Iterator[tuple[str, Table]]:
    """Measure the ranks' peak memory against the size of a block, for a generated A and for one read from a file."""
    block, rows = shape[0] * shape[1] * 8 / (ranks - 1) / _MIB, []
    with tempfile.TemporaryDirectory() as folder:
        A, b = Example(*shape).arrays()
        np.save(matrix := Path(folder, "A.npy"), np.ascontiguousarray(A))
        np.save(target := Path(folder, "b.npy"), b)
        sources: dict[str, tuple[object, ...]] = {
            "generated": _example(shape),
            "row-major .npy, with intercept": ("--matrix", matrix, "--target", target, "--intercept"),
        }
        for label, source in sources.items():
            extra = _extra_memory(run_job(ranks, "lasso", *source, "--max-iter", 5))
            rows.append((label, block, float(extra[:-1].max() / block), float(extra[-1])))
    yield (
        f"Peak memory at {_size(shape)} on {ranks} ranks",
        Table(("A", "block, MiB", "local rank / block", "central, MiB"), rows, 3),
    )


def scale(
    dense: Shape = (10_000, 50_000),
    ranks: int = 9,
    sparse: Shape = (100_000, 1_000_000),
    density: float = 1e-4,
    shared: Shape = _LARGE,
    repeats: int = 3,
) -> Iterator[tuple[str, Table]]:
    """Solve large problems.

    `dense` is solved on that many `ranks`, `sparse` has that `density`, and `shared` goes to one rank or two.
    """
    yield _dense(dense, ranks)
    yield _sparse(sparse, density)
    yield _speed_up(shared, repeats)


def _dense(shape: Shape, ranks: int) -> tuple[str, Table]:
    """Solve a dense capped-l1 problem, and report its time and the memory of all ranks over the size of A."""
    job = run_job(ranks, "lasso", *_example(shape), "--penalty", "capped-l1")
    share = float(_extra_memory(job).sum() / (shape[0] * shape[1] * 8 / _MIB))
    row = (job["status"], job["iterations"], job["timing"]["solve_s"], share)
    heads = ("status", "iterations", "seconds", "memory / A")
    return f"Capped-l1 at {_size(shape)} on {ranks} ranks", Table(heads, [row], 3)


def _sparse(shape: Shape, density: float) -> tuple[str, Table]:
    """Solve a sparse problem with an intercept by three methods, and report their time and memory."""
    from scipy.sparse import random_array, save_npz

    random = np.random.default_rng(0)
    A = random_array(shape, density=density, format="csc", rng=random, data_sampler=random.standard_normal)
    b = A @ (random.standard_normal(A.shape[1]) * (random.random(A.shape[1]) < 0.002))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        save_npz(matrix := Path(folder, "A.npz"), A, compressed=False)
        np.save(target := Path(folder, "b.npy"), b)
        for method in ("working-set", "block", "stela"):
            out = Path(folder, method)
            job = run_job(
                3, "lasso", "--matrix", matrix, "--target", target, "--intercept", "--method", method, "--out", out
            )
            with np.load(out / "solution.npz") as solution:
                gap = relative_gap(A, b, job["details"]["mu"], solution["x"], float(solution["intercept"]))
            require(gap <= 1.01e-6, f"{method} on the sparse problem")  # the default tol, and 1% for rounding
            rows.append(
                (method, job["iterations"], job["timing"]["solve_s"], max(job["environment"]["peak_memory_mib"]))
            )
    title = f"Sparse, {shape[0]:,} x {shape[1]:,} with {A.nnz:,} entries and an intercept, on 3 ranks"
    return title, Table(("method", "iterations", "seconds", "largest rank, MiB"), rows, 3)


def _speed_up(shape: Shape, repeats: int) -> tuple[str, Table]:
    """Time Fig. 5 with one local rank and with two."""
    times = [
        [run_job(ranks, "lasso", *_example(shape))["timing"]["solve_s"] for ranks in (2, 3)] for _ in range(repeats)
    ]
    one, two = np.min(times, axis=0)
    table = Table(("one local rank, s", "two, s", "speed-up"), [(float(one), float(two), float(one / two))], 3)
    return f"Fig. 5 at {_size(shape)}", table
