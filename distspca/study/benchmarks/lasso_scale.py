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

_MIB = 2**20


def iteration() -> Iterator[tuple[str, Table]]:
    A, b = Example(5000, 10000).arrays()
    x, rows = np.ones(A.shape[1]), []
    for processors in (1, 8):
        products, iterations = [], []
        for _ in range(5):
            products += [seconds(lambda: (b @ A, A @ x)) for _ in range(8)]
            iterations += np.diff(lasso.solve(A, b, tol=0, max_iter=9, processors=processors).history["time_s"])[
                :-1
            ].tolist()
        ours, theirs = float(np.median(iterations)), float(np.median(products))
        rows.append((processors, 1e3 * ours, 1e3 * theirs, ours / theirs))
    yield (
        "A Fig. 5 iteration at 5000 x 10000, medians",
        Table(("P", "iteration, ms", "two products, ms", "ratio"), rows, 3),
    )
    walls = [seconds(partial(run_job, 9, "lasso")) for _ in range(5)]
    table = Table(("median, s", "slowest, s"), [(float(np.median(walls)), max(walls))], 3)
    yield "mpirun -n 9 on the default example, start-up included", table


def _extra_memory(job: Saved, *options: object) -> np.ndarray:
    """Each rank's peak, less its peak on a tiny problem: the interpreter and the libraries."""
    idle = run_job(job["environment"]["ranks"], "lasso", "--rows", 50, "--cols", 100, *options)
    return np.asarray(np.subtract(job["environment"]["peak_memory_mib"], idle["environment"]["peak_memory_mib"]))


def memory() -> Iterator[tuple[str, Table]]:
    block, rows = 5000 * 10000 * 8 / 4 / _MIB, []
    with tempfile.TemporaryDirectory() as folder:
        A, b = Example(5000, 10000).arrays()
        np.save(matrix := Path(folder, "A.npy"), np.ascontiguousarray(A))
        np.save(target := Path(folder, "b.npy"), b)
        sources: dict[str, tuple[object, ...]] = {
            "generated": ("--rows", 5000, "--cols", 10000),
            "row-major .npy, with intercept": ("--matrix", matrix, "--target", target, "--intercept"),
        }
        for label, source in sources.items():
            extra = _extra_memory(run_job(5, "lasso", *source, "--max-iter", 5))
            rows.append((label, block, float(extra[:-1].max() / block), float(extra[-1])))
    yield (
        "Peak memory at 5000 x 10000 on 5 ranks",
        Table(("A", "block, MiB", "local rank / block", "central, MiB"), rows, 3),
    )


def scale() -> Iterator[tuple[str, Table]]:
    job = run_job(9, "lasso", "--rows", 10_000, "--cols", 50_000, "--penalty", "capped-l1")
    share = float(_extra_memory(job).sum() / (10_000 * 50_000 * 8 / _MIB))
    row = (job["status"], job["iterations"], job["timing"]["solve_s"], share)
    yield "Capped-l1 at 10000 x 50000 on 9 ranks", Table(("status", "iterations", "seconds", "memory / A"), [row], 3)

    from scipy.sparse import random_array, save_npz

    random = np.random.default_rng(0)
    A = random_array((100_000, 1_000_000), density=1e-4, format="csc", rng=random, data_sampler=random.standard_normal)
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
            require(gap <= 1.01e-6, f"{method} on the sparse problem")
            rows.append(
                (method, job["iterations"], job["timing"]["solve_s"], max(job["environment"]["peak_memory_mib"]))
            )
    title = "Sparse, 100,000 x 1,000,000 with 10 million entries and an intercept, on 3 ranks"
    yield title, Table(("method", "iterations", "seconds", "largest rank, MiB"), rows, 3)

    options = ("--rows", 5000, "--cols", 10000)
    one, two = np.min(
        [[run_job(ranks, "lasso", *options)["timing"]["solve_s"] for ranks in (2, 3)] for _ in range(3)], axis=0
    )
    table = Table(("one local rank, s", "two, s", "speed-up"), [(float(one), float(two), float(one / two))], 3)
    yield "Fig. 5 at 5000 x 10000", table
