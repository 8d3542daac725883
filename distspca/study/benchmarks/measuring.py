"""Timing, child jobs, and the benchmarks' own check of a LASSO answer."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Container, Mapping, Sequence
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from distspca.errors import InputError, RunError
from distspca.io.formats.variables import Array
from distspca.net.state import Saved

_FINISHED = (0, 3)  # the exit statuses of a run that converged, and of one that did not


def seconds(work: Callable[[], object]) -> float:
    """Return the wall-clock seconds that one call takes."""
    started = perf_counter()
    work()
    return perf_counter() - started


def best_times(contenders: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Return each contender's least seconds. They take turns, so that a slow spell of the machine hits all alike."""
    rounds = [{name: seconds(work) for name, work in contenders.items()} for _ in range(repeats)]
    return {name: min(each[name] for each in rounds) for name in contenders}


def geometric_mean(values: ArrayLike) -> float:
    """Return the geometric mean of positive values."""
    return float(np.exp(np.mean(np.log(values))))


def optimality_error(A: Array, b: np.ndarray, mu: float, x: np.ndarray) -> float:
    """Return the paper's error e(x) of a LASSO solution, computed from nothing but the data."""
    gradient = A.T @ (A @ x - b)
    return float(np.linalg.norm(gradient - np.clip(gradient - x, -mu, mu)))


def relative_gap(A: Array, b: np.ndarray, mu: float, x: np.ndarray, intercept: float | None = None) -> float:
    """Return the duality gap of a LASSO solution over its objective, computed from nothing but the data."""
    residual = b - A @ x - (intercept or 0.0)
    objective = residual @ residual / 2 + mu * abs(x).sum()
    dual = residual if intercept is None else residual - residual.mean()
    dual = dual * min(1.0, mu / abs(A.T @ dual).max())
    return float((objective - (dual @ b - dual @ dual / 2)) / objective)


def require(condition: object, what: str) -> None:
    """Raise `RunError` unless a check of the benchmark holds. `what` says what was expected."""
    if not condition:
        raise RunError(f"the benchmark's check failed: {what}")


def launcher_for(ranks: int) -> list[str]:
    """Return the words that start so many ranks: none for one."""
    if ranks > 1 and shutil.which("mpirun") is None:
        raise InputError("this benchmark needs mpirun on the PATH")
    return ["mpirun", "-n", str(ranks)] if ranks > 1 else []


def run_job(ranks: int | list[str], *arguments: object, **environment: str) -> Saved:
    """Run a command as a fresh job with one BLAS thread a rank, and return its JSON.

    `ranks` is their number, or a launcher's whole command line. The keywords are environment variables.
    """
    launcher = ranks if isinstance(ranks, list) else launcher_for(ranks)
    command = [*launcher, sys.executable, "-m", "distspca", *arguments, "--json"]
    record: Saved = json.loads(output_of(command, _FINISHED, {"OPENBLAS_NUM_THREADS": "1"} | environment))
    return record


def output_of(
    command: Sequence[object], statuses: Container[int] = (0,), environment: Mapping[str, str] | None = None
) -> str:
    """Run a command with these further environment variables, and return its output if it ends with such a status."""
    words, variables = list(map(str, command)), {**os.environ, **(environment or {})}
    job = subprocess.run(words, capture_output=True, text=True, env=variables, stdin=subprocess.DEVNULL)
    require(job.returncode in statuses, f"{' '.join(words)}: {job.stderr}")
    return job.stdout
