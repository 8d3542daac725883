"""What is kept of a run, and averaging runs into curves."""

from collections.abc import Callable, Iterable, Sequence
from time import perf_counter, process_time

import numpy as np

from distspca.core.result import Result
from distspca.errors import RunError
from distspca.study.experiments.tasks import Draw, Trace

Curve = tuple[np.ndarray, np.ndarray]
SECONDS = "CPU seconds"
_LEAST_ERROR = 1e-16  # about the rounding of a double; an error of zero has no logarithm


def first_within(errors: np.ndarray, tol: float) -> int:
    """Return the first iteration whose error is within tol. Raise RunError if none is, as it has no count."""
    reached = np.flatnonzero(errors <= tol)
    if not len(reached):
        raise RunError(f"a run never came within {tol:g}; it ended at {errors[-1]:.3g}")
    return int(reached[0])


def traced(solve: Callable[[], Result], *columns: str) -> Trace:
    """Run `solve`, and return its objective, these `columns` and its CPU seconds, each by iteration.

    The seconds are the run's clock, less the share of it in which other processes had the core. An infeasible problem
    gives an empty trace.
    """
    wall, cpu = perf_counter(), process_time()
    result = solve()
    share = min((process_time() - cpu) / (perf_counter() - wall), 1.0)
    if result.status == "infeasible":
        return {}
    return {name: result.history[name] for name in ("objective", *columns)} | {
        "time_s": share * result.history["time_s"]
    }


def by_label(draws: Iterable[Draw]) -> dict[str, list[Trace]]:
    """Return the runs of all draws, grouped by the label of their curve."""
    runs: dict[str, list[Trace]] = {}
    for draw in draws:
        for label, trace in draw.items():
            runs.setdefault(label, []).append(trace)
    return runs


def mean_curve(runs: Sequence[Trace], y: str = "objective", x: str = "iteration", most: int | None = None) -> Curve:
    """Return the means of the columns `x` and `y` over the runs, for each iteration up to `most`.

    A run that has ended keeps its last value. Errors, which are any `y` but the objective, have a geometric mean.
    """
    length = max(len(run[y]) for run in runs) if most is None else most + 1

    def stacked(column: str) -> np.ndarray:
        columns = [run[column][:length] for run in runs]
        return np.array([np.pad(values, (0, length - len(values)), "edge") for values in columns], float)

    values = stacked(y)
    means = values.mean(axis=0) if y == "objective" else np.exp(np.log(values.clip(min=_LEAST_ERROR)).mean(axis=0))
    return np.arange(length) if x == "iteration" else stacked(x).mean(axis=0), means
