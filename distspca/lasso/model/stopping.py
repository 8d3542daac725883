"""When a LASSO run ends, and with which verdict."""

from math import inf, isfinite, sqrt

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.core.vectors import inner
from distspca.errors import InputError
from distspca.lasso.model.certificate import ERROR, GAP, CodedResidual, Sums, relative_gap
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.rounding import Rounding
from distspca.net.codecs.reals import SINGLE
from distspca.net.codecs.vectors import Precision
from distspca.protocol import State, stored

REFINEMENT = 2  # bits added when coding error holds a run back
_FAILED_CERTIFICATIONS = 20  # each rebuilds the residual, so after this many its drift is not the cause
_IDLE_ITERATES = 10  # this many at rounding level that do not halve the certificate show that it is stuck
_HIDDEN_GAPS = 50  # after this many gaps within the rounding of single precision, a smaller one would be luck
_LEEWAY = 30  # |b| may exceed sqrt(2 objective) by this factor and still be the scale of a move
_LEAST_TARGET, _LARGEST_TARGET = 1e-140, 1e150  # of max |b|: beyond them squares, or their errors, leave float64


class StallCounts(State):
    """What a checkpoint holds of a `StoppingTest`: the counts by which it finds that a run has stalled."""

    failures: int = stored("failures", default=0)  # of the certificate of an x that was about to be returned
    least: float = stored("least", default=np.inf)  # the certificate when the idle iterates began
    idle: int = stored("idle", default=0)
    hidden_gaps: int = stored("hidden_gaps", default=0)  # iterates whose gap was within single precision's rounding


class StoppingTest:
    """Turns sums into a certificate, and asks the monitor whether to go on.

    An objective of at most `cut_off` ends the updates, as the limit on their number does. `starts_at_optimum` says
    that mu holds every penalised entry of the start at zero, whatever a coded gradient suggests.
    """

    def __init__(
        self,
        monitor: Monitor,
        measure: str,
        penalty: Penalty,
        target: np.ndarray,
        problem: Problem,
        cut_off: float = -inf,
        starts_at_optimum: bool = False,
    ) -> None:
        self.monitor = monitor
        self._cut_off = cut_off
        self.certificate = self.peak = np.inf
        self.is_at_rounding = False  # the verdict rests on stationarity, the usual certificate being lost to rounding
        self.loses_penalty = False  # x fits b, and mu is too small to choose among the x that do
        self._measure = measure
        self._penalty = penalty
        self._problem = problem
        self._target = target
        self._target_norm = _norm_of_target(target)
        self._rounding = Rounding(problem, penalty, measure, target)
        self._starts_at_optimum = starts_at_optimum
        self._checks = 0
        self.state = StallCounts()

    def check(
        self, residual: np.ndarray, sums: Sums, x: np.ndarray | None = None, is_stuck: bool = False
    ) -> Status | None:
        """Record an iterate, and return why the updates should end, or None.

        `residual` (N,) is A x - b, and `sums` are over all columns. `is_stuck` says that no update can be made.
        """
        self._last = inner(residual, residual), sums
        status = self._assess(*self._last, x)
        return "stalled" if status is None and is_stuck and self.monitor.may_stall else status

    def check_coded(self, coded: CodedResidual, sums: Sums, x: np.ndarray | None = None) -> Status | None:
        """Do as `check`, for sums that were taken at a coded residual. Only a duality gap is then still a proof."""
        self._last = coded.squared_length(self._target, sums), sums
        monitor, b = self.monitor, self._target
        status = self._assess(*self._last, x, coded.relative_gap(b, sums, self._penalty))
        # A user who takes the gap from the exact residual gets another bound, which should pass too.
        theirs = self.certificate + coded.likely_excess(b, sums) / (monitor.objective or 1.0)
        is_close = self.is_proof_when_coded and not monitor.passes(theirs)
        if status == "converged" and is_close and not self._is_at_limit():
            return "interrupted" if monitor.interrupted else None
        return status

    def correct_objective(self, residual: np.ndarray) -> None:
        """Replace the last iterate's estimated objective, now that its exact residual is known."""
        sums = self._last[1]
        self._record(0.5 * inner(residual, residual) + sums.penalty, sums, None)

    @property
    def is_proof_when_coded(self) -> bool:
        """Whether a `converged` from the last `check_coded` stands without an exact residual."""
        is_assumed = self._starts_at_optimum and not self.monitor.updates and self._last[1].nonzeros > 0
        return self._measure == GAP and not self.is_at_rounding and not is_assumed

    def wants_zeros(self, claimed: Status) -> bool:
        """Return whether to clear the entries that only decay. A run cut off by a limit keeps its iterate as it is."""
        return claimed == "converged" or (claimed == "stalled" and not self.monitor.diverged)

    def give_up(self) -> Status:
        """Return the verdict on the last iterate, from which no step makes progress: `converged` or `stalled`."""
        self.state.idle, self.state.failures = _IDLE_ITERATES, self.state.failures + 1
        return "converged" if self._assess(*self._last) == "converged" else "stalled"

    def confirm(self, claimed: Status, residual: np.ndarray, sums: Sums, precision: Precision) -> Status | None:
        """Judge the x that would be returned, by its rebuilt residual (N,) and the sums taken at that.

        Return the verdict, or None if the updates are to go on from there. That may add bits to `precision`.
        """
        status = self.check(residual, sums)
        if (
            claimed == "interrupted"
        ):  # even if x passes: an unbroken run would go on, and a resumed one must end as that
            return claimed
        if status in ("converged", "max_iter"):
            return status
        if claimed == "max_iter":
            return claimed
        # Coding error may be what stalled the run, or what made it seem converged more than once.
        if (claimed == "stalled" or self.state.failures or precision.bits == SINGLE) and precision.refine(REFINEMENT):
            return None
        self.state.failures += 1
        return self.give_up() if claimed == "stalled" or self.state.failures > _FAILED_CERTIFICATIONS else None

    def _assess(
        self, squared_residual: float, sums: Sums, x: np.ndarray | None = None, gap: float | None = None
    ) -> Status | None:
        """Find and record an iterate's certificate, and return its status. `gap` is a bound on the gap, if known."""
        objective = 0.5 * squared_residual + sums.penalty
        self.peak = sums.peak
        if self._takes_start_as_optimal(sums):
            sums, gap = sums._replace(peak=0.0, squared_error=0.0, squared_move=0.0), 0.0
        self._checks += 1
        if self._measure == GAP:
            self.certificate = relative_gap(squared_residual, sums, self._penalty) if gap is None else gap
        elif self._measure == ERROR:
            self.certificate = sums.squared_error**0.5
        else:
            self.certificate = self._stationarity(objective, sums)
        if self._measure != ERROR:
            self._allow_for_rounding(squared_residual, sums)
        if not isfinite(objective):
            self.certificate = np.inf
        status = self._record(objective, sums, x)
        if self.monitor.may_stall and self._rounding.hides_gap(self.certificate):
            self.state.hidden_gaps += 1
        is_hopeless = self.loses_penalty or self.state.hidden_gaps > _HIDDEN_GAPS
        return "stalled" if status is None and is_hopeless else status

    def _takes_start_as_optimal(self, sums: Sums) -> bool:
        """Return whether this is a start that is known to be optimal.

        x = 0 needs no proof. Unpenalised entries do, so for them it holds only until their exact check.
        """
        return self._starts_at_optimum and not self.monitor.updates and not (sums.nonzeros and self._checks)

    def _record(self, objective: float, sums: Sums, x: np.ndarray | None) -> Status | None:
        """Enter an iterate in the history, and return its status under the limits."""
        error = sums.squared_error**0.5
        status = self.monitor.check(objective, self.certificate, x=x, error=error, nonzeros=sums.nonzeros)
        return "max_iter" if status != "converged" and self._is_at_limit() else status

    def _is_at_limit(self) -> bool:
        return self.monitor.updates >= self.monitor.limits.max_iter or self.monitor.objective <= self._cut_off

    def _allow_for_rounding(self, squared_residual: float, sums: Sums) -> None:
        """Where rounding hides the usual certificate, put the best response's move against |b| in its place."""
        state, rounding, objective = self.state, self._rounding, 0.5 * squared_residual + sums.penalty
        is_idle = rounding.is_all_that_moves(objective, sums) and not self.certificate < state.least / 2
        state.idle = state.idle + 1 if is_idle else 0
        state.least = state.least if state.idle else self.certificate

        exact = rounding.exact_fit(self._scale(), is_stuck=state.failures > 0)
        is_open = self.monitor.may_stall and not self.monitor.passes(self.certificate)
        self.is_at_rounding = is_open and (
            state.idle >= _IDLE_ITERATES or rounding.is_optimal_fit(objective, sums, exact)
        )
        self.loses_penalty = is_open and not self.is_at_rounding and rounding.hides_penalty(objective, sums, exact)
        if self.is_at_rounding:
            self.certificate = self._move_against_target(sums)

    def _scale(self) -> float:
        """Return |b|. If that is zero, all that there is to fit is the warm start's own product, so return its norm."""
        return self._target_norm or sqrt(2 * self.monitor.history.rows.get("objective", [0.0])[0])

    def _move_against_target(self, sums: Sums) -> float:
        return sqrt(sums.squared_move) / (self._scale() or 1.0)

    def _stationarity(self, objective: float, sums: Sums) -> float:
        """Return the certificate where no gap closes: the best response's move against |b|.

        Two further terms guard against a b, or a column, that is mostly an offset.
        """
        move = (self._problem.offset_ratio * sums.squared_move) ** 0.5
        against_objective = move / (_LEEWAY * (2 * objective) ** 0.5) if objective else 0.0
        mu = self._penalty.mu
        dual_infeasibility = 1 - mu / sums.peak if sums.peak > mu > 0 else 0.0
        return float(np.max([self._move_against_target(sums), against_objective, dual_infeasibility**2]))


def _norm_of_target(target: np.ndarray) -> float:
    """Return |b|, or refuse a b whose square is out of range."""
    largest = abs(target).max()
    if largest and not _LEAST_TARGET < largest < _LARGEST_TARGET:
        raise InputError(f"b is too {'small' if largest < 1 else 'large'} to square; rescale the data")
    return sqrt(inner(target, target))
