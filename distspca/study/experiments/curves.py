"""What is kept of a run, and averaging runs into curves."""

from collections.abc import Callable, Iterable, Sequence
from time import perf_counter, process_time

import numpy as np

from distspca.core.result import Result
from distspca.errors import RunError
from distspca.study.experiments.tasks import Draw, Trace

Curve = tuple[np.ndarray, np.ndarray]
SECONDS = "CPU seconds"


def first_within(errors: np.ndarray, tol: float) -> int:
    """The first iteration whose error is within tol. A run that never gets there has no count to average."""
    reached = np.flatnonzero(errors <= tol)
    if not len(reached):
        raise RunError(f"a run never came within {tol:g}; it ended at {errors[-1]:.3g}")
    return int(reached[0])


def traced(solve: Callable[[], Result], *columns: str) -> Trace:
    """The objective, these columns, and the time less the share of it in which other processes had the core."""
    wall, cpu = perf_counter(), process_time()
    result = solve()
    share = min((process_time() - cpu) / (perf_counter() - wall), 1.0)
    if result.status == "infeasible":
        return {}
    return {name: result.history[name] for name in ("objective", *columns)} | {
        "time_s": share * result.history["time_s"]
    }


def by_label(draws: Iterable[Draw]) -> dict[str, list[Trace]]:
    runs: dict[str, list[Trace]] = {}
    for draw in draws:
        for label, trace in draw.items():
            runs.setdefault(label, []).append(trace)
    return runs


def mean_curve(runs: Sequence[Trace], y: str = "objective", x: str = "iteration", most: int | None = None) -> Curve:
    """Iteration by iteration. A run that has ended keeps its last value; errors are averaged in the logarithm."""
    length = max(len(run[y]) for run in runs) if most is None else most + 1

    def stacked(column: str) -> np.ndarray:
        columns = [run[column][:length] for run in runs]
        return np.array([np.pad(values, (0, length - len(values)), "edge") for values in columns], float)

    values = stacked(y)
    means = values.mean(axis=0) if y == "objective" else np.exp(np.log(np.maximum(values, 1e-16)).mean(axis=0))
    return np.arange(length) if x == "iteration" else stacked(x).mean(axis=0), means
