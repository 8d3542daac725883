"""How far an iterate is from optimal, from sums that each processor can take over its own columns."""

from collections.abc import Iterable
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.core.vectors import inner, soft_threshold
from distspca.errors import InputError
from distspca.lasso.penalty import Penalty
from distspca.lasso.problem import Problem

GAP, ERROR, STATIONARITY = "relative duality gap", "error e(x)", "stationarity"
_FAILED_CERTIFICATIONS = 20
_ROUNDING = 16 * float(np.finfo(float).eps)
_PATIENCE = 10  # iterates at rounding level that do not halve the certificate
_LEEWAY = 30  # |b| may exceed sqrt(2 objective) by this factor and still be the yardstick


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

    STATE = ("_failures", "_least", "_idle")

    def __init__(self, monitor: Monitor, measure: str, penalty: Penalty, target: np.ndarray, problem: Problem) -> None:
        self.monitor = monitor
        self.certificate = self.peak = np.inf
        self.is_at_rounding = False  # the verdict rests on stationarity, the usual certificate being lost to rounding
        self._measure = measure
        self._penalty = penalty
        self._problem = problem
        self._target_norm = _norm_of_target(target)
        # A large mean in b would let columns far from zero pass for fitted, unless their offsets are allowed for.
        self._rounding = _ROUNDING * (self._target_norm if measure == STATIONARITY else _norm(target - target.mean()))
        self._failures = 0
        self._least = np.inf
        self._idle = 0

    def check(self, residual: np.ndarray, sums: Sums, x: np.ndarray | None = None) -> Status | None:
        self._last = inner(residual, residual), sums
        return self._judge(*self._last, x)

    def give_up(self) -> Status:
        """The verdict on the last iterate, from which no step makes progress."""
        self._idle = _PATIENCE
        return "converged" if self._judge(*self._last) == "converged" else "stalled"

    def confirm(self, claimed: Status, residual: np.ndarray, sums: Sums) -> Status | None:
        """Judge the x that would be returned, with its residual rebuilt. None means: go on from there."""
        status = self.check(residual, sums)
        if status in ("converged", "max_iter"):
            return status
        if claimed != "converged":
            return self.give_up() if claimed == "stalled" else claimed
        self._failures += 1
        return self.give_up() if self._failures > _FAILED_CERTIFICATIONS else None

    def _judge(self, squared_residual: float, sums: Sums, x: np.ndarray | None = None) -> Status | None:
        objective, error = 0.5 * squared_residual + sums.penalty, sums.squared_error**0.5
        self.peak = sums.peak
        if self._measure == GAP:
            self.certificate = relative_gap(squared_residual, sums, self._penalty.mu)
        elif self._measure == ERROR:
            self.certificate = error
        else:
            self.certificate = self._stationarity(objective, sums)

        is_stuck = self._measure != ERROR and self._moves_by_rounding_only(objective, sums)
        self._idle = self._idle + 1 if is_stuck and not self.certificate < self._least / 2 else 0
        self._least = self._least if self._idle else self.certificate
        self.is_at_rounding = self._idle >= _PATIENCE and self.monitor.may_stall
        self.is_at_rounding &= not self.monitor.passes(self.certificate)
        if self.is_at_rounding:
            self.certificate = self._move_against_target(sums)
        if not isfinite(objective):
            self.certificate = np.inf
        return self.monitor.check(objective, self.certificate, x=x, error=error, nonzeros=sums.nonzeros)

    def _move_against_target(self, sums: Sums) -> float:
        return sums.squared_move**0.5 / (self._target_norm or 1.0)

    def _stationarity(self, objective: float, sums: Sums) -> float:
        """The best response's move against |b|, and two guards for where most of b, or of a column, is an offset."""
        move = (self._problem.offset_ratio * sums.squared_move) ** 0.5
        against_objective = move / (_LEEWAY * (2 * objective) ** 0.5) if objective else 0.0
        mu = self._penalty.mu
        dual_infeasibility = 1 - mu / sums.peak if sums.peak > mu > 0 else 0.0
        return float(np.max([self._move_against_target(sums), against_objective, dual_infeasibility**2]))

    def _moves_by_rounding_only(self, objective: float, sums: Sums) -> bool:
        squared_move = self._problem.offset_ratio * sums.squared_move
        level = self._rounding**2 * max(sums.nonzeros, 1)
        if self._measure == STATIONARITY:  # offsets that cancel in A x round far more coarsely than b does
            level = max(level, 1e-14 * objective)
        if not squared_move <= level:
            return False
        # A wide A fits b exactly in many ways, and a mu that is lost in rounding cannot choose among them.
        fits_in_one_way = self._problem.columns <= self._problem.rows or self._penalty.mu == 0
        return fits_in_one_way or squared_move <= 1e-22 * objective


def _norm(vector: np.ndarray) -> float:
    return inner(vector, vector) ** 0.5


def _norm_of_target(target: np.ndarray) -> float:
    largest = abs(target).max()
    if largest and not 1e-140 < largest < 1e150:
        raise InputError(f"b is too {'small' if largest < 1 else 'large'} to square; rescale the data")
    return _norm(target)


def wants_zeros(status: Status, monitor: Monitor) -> bool:
    """A run cut off by a limit returns its iterate as it is."""
    return status == "converged" or (status == "stalled" and not monitor.diverged)
