"""Averaging runs into curves."""

from collections.abc import Sequence

import numpy as np

from distspca.core.result import Result
from distspca.errors import RunError

Curve = tuple[np.ndarray, np.ndarray]


def first_within(errors: np.ndarray, tol: float) -> int:
    """The first iteration whose error is within tol. A run that never gets there has no count to average."""
    reached = np.flatnonzero(errors <= tol)
    if not len(reached):
        raise RunError(f"a run never came within {tol:g}; it ended at {errors[-1]:.3g}")
    return int(reached[0])


def mean_curve(runs: Sequence[Result], y: str = "objective", x: str = "iteration", most: int | None = None) -> Curve:
    """Iteration by iteration. A run that has ended keeps its last value; errors are averaged in the logarithm."""
    length = max(len(run.history[y]) for run in runs) if most is None else most + 1

    def stacked(column: str) -> np.ndarray:
        columns = [run.history[column][:length] for run in runs]
        return np.array([np.pad(values, (0, length - len(values)), "edge") for values in columns], float)

    values = stacked(y)
    means = values.mean(axis=0) if y == "objective" else np.exp(np.log(np.maximum(values, 1e-16)).mean(axis=0))
    return np.arange(length) if x == "iteration" else stacked(x).mean(axis=0), means
