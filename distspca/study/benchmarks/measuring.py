"""Timing, child jobs, and the benchmarks' own check of a LASSO answer."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from distspca.errors import InputError, RunError
from distspca.io.formats.variables import Array
from distspca.net.state import Saved


def seconds(work: Callable[[], object]) -> float:
    started = perf_counter()
    work()
    return perf_counter() - started


def best_times(contenders: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The least of several timings, taken in turns so that a slow spell of the machine hits all alike."""
    rounds = [{name: seconds(work) for name, work in contenders.items()} for _ in range(repeats)]
    return {name: min(each[name] for each in rounds) for name in contenders}


def geometric_mean(values: ArrayLike) -> float:
    return float(np.exp(np.mean(np.log(values))))


def optimality_error(A: Array, b: np.ndarray, mu: float, x: np.ndarray) -> float:
    """The paper's e(x), from nothing but the data."""
    gradient = A.T @ (A @ x - b)
    return float(np.linalg.norm(gradient - np.clip(gradient - x, -mu, mu)))


def relative_gap(A: Array, b: np.ndarray, mu: float, x: np.ndarray, intercept: float | None = None) -> float:
    residual = b - A @ x - (intercept or 0.0)
    objective = residual @ residual / 2 + mu * abs(x).sum()
    dual = residual if intercept is None else residual - residual.mean()
    dual = dual * min(1.0, mu / abs(A.T @ dual).max())
    return float((objective - (dual @ b - dual @ dual / 2)) / objective)


def require(condition: object, what: str) -> None:
    if not condition:
        raise RunError(f"the benchmark's check failed: {what}")


def run_job(ranks: int | list[str], *arguments: object, **environment: str) -> Saved:
    """A command's JSON, from a fresh job with one BLAS thread a rank. `ranks` may be a whole launcher."""
    if ranks != 1 and shutil.which("mpirun") is None:
        raise InputError("this benchmark needs mpirun on the PATH")
    launcher = ranks if isinstance(ranks, list) else ["mpirun", "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, "-m", "distspca", *map(str, arguments), "--json"]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    job = subprocess.run(command, capture_output=True, text=True, env=environment, stdin=subprocess.DEVNULL)
    require(job.returncode in (0, 3), f"{' '.join(command)}: {job.stderr}")
    record: Saved = json.loads(job.stdout)
    return record
