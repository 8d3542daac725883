"""How far an iterate is from optimal, from sums that each processor can take over its own columns."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.core.vectors import inner, soft_threshold
from distspca.lasso.penalty import Penalty

GAP, ERROR, STATIONARITY = "relative duality gap", "error e(x)", "stationarity"
_FAILED_CERTIFICATIONS = 20


class Sums(NamedTuple):
    peak: float
    squared_error: float
    squared_move: float
    penalty: float = 0.0
    alignment: float = 0.0
    nonzeros: float = 0.0

    @classmethod
    def of(cls, penalty: Penalty, x: np.ndarray, gradient: np.ndarray, norms: np.ndarray) -> "Sums":
        tilted = penalty.tilt(x, gradient)
        error = x - soft_threshold(x - tilted, penalty.thresholds)
        move = penalty.best_response(x, tilted, norms) - x
        return cls(
            penalty.peak(gradient),
            inner(error, error),
            inner(move, norms * move),
            penalty.value(x),
            inner(x, gradient),
            float(np.count_nonzero(x)),
        )

    @classmethod
    def combine(cls, parts: Iterable[Any]) -> "Sums":
        table = np.array([cls(*part) for part in parts])
        return cls(float(table[:, 0].max()), *table[:, 1:].sum(axis=0).tolist())


SUMS = len(Sums._fields)


def relative_gap(squared_residual: float, sums: Sums, mu: float) -> float:
    """The residual, scaled until it is dual feasible, bounds the optimum from below."""
    scale = mu / sums.peak if sums.peak > mu else 1.0
    gap = 0.5 * (1 - scale) ** 2 * squared_residual + sums.penalty + scale * sums.alignment
    objective = 0.5 * squared_residual + sums.penalty
    return max(gap, 0.0) / objective if objective else 0.0


class Judge:
    """Turns sums into a certificate, and asks the monitor whether to go on."""

    STATE = ("_failures",)

    def __init__(self, monitor: Monitor, measure: str, penalty: Penalty, target: np.ndarray) -> None:
        self.monitor = monitor
        self.certificate = self.peak = np.inf
        self._measure = measure
        self._penalty = penalty
        self._squared_target = inner(target, target)
        self._failures = 0

    def check(self, residual: np.ndarray, sums: Sums, x: np.ndarray | None = None) -> Status | None:
        squared_residual, error = inner(residual, residual), sums.squared_error**0.5
        self.peak = sums.peak
        if self._measure == GAP:
            self.certificate = relative_gap(squared_residual, sums, self._penalty.mu)
        elif self._measure == ERROR:
            self.certificate = error
        else:
            self.certificate = (sums.squared_move / (self._squared_target or 1.0)) ** 0.5
        objective = 0.5 * squared_residual + sums.penalty
        return self.monitor.check(objective, self.certificate, x=x, error=error, nonzeros=sums.nonzeros)

    def confirm(self, claimed: Status, residual: np.ndarray, sums: Sums) -> Status | None:
        """Judge the x that would be returned, with its residual rebuilt. None means: go on from there."""
        status = self.check(residual, sums)
        if status in ("converged", "max_iter"):
            return status
        if claimed != "converged":
            return claimed
        self._failures += 1
        return "stalled" if self._failures > _FAILED_CERTIFICATIONS else None


def wants_zeros(status: Status, monitor: Monitor) -> bool:
    """A run cut off by a limit returns its iterate as it is."""
    return status == "converged" or (status == "stalled" and not monitor.diverged)
