"""The central processor's computing in the `working-set` method: which columns to hold, and the next x on them."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from distspca.core.steps import quadratic_minimiser
from distspca.core.vectors import inner
from distspca.lasso.model.certificate import Sums
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.working_set.correction import Corrector
from distspca.lasso.working_set.messages import Report
from distspca.lasso.working_set.store import Store
from distspca.protocol import State, stored

_IDLE_UPDATES = 8  # more than it takes to tighten `looseness` from its first value to its last
_ROUNDING = 1e-14  # some tens of units in the last place: a smaller relative change of the objective means nothing
_PROGRESS = 0.9  # the certificate wavers, so only one below this share of its best is progress
_FAST_PROGRESS = 0.7  # an update that leaves more than this share of it has been solved too loosely
# A correction's accuracy, as a share of the best response's move. Single precision resolves little below the tightest.
_LOOSEST, _TIGHTEST, _TIGHTENING = 0.05, 1e-6, 10
_SHARE_OF_TOL = 0.3  # aim below the tolerance, since just missing it costs a whole update
_NOISE_CAP = 10  # a gain within this factor of the largest is never taken for noise


class Iterate(State):
    """The centre's x (K,), A x - b (N,), the mean of A x before centring, and how the last updates have gone."""

    x: np.ndarray = stored("x")
    residual: np.ndarray = stored("residual")
    offset: np.ndarray | float = stored("offset", default=0.0)
    best: list[float] = stored("best", default_factory=lambda: [np.inf, np.inf])  # objective and certificate
    idle_updates: int = stored("idle_rounds", default=0)
    looseness: float = stored("looseness", default=_LOOSEST)  # the most that a correction may leave undone

    def is_idle(self, sums: Sums, certificate: float) -> bool:
        """Record this update, and return whether several in a row improved neither objective nor certificate.

        After an update that gained little, the next corrections are solved more tightly.
        """
        objective = inner(self.residual, self.residual) / 2 + sums.penalty
        improved = objective < self.best[0] * (1 - _ROUNDING) or certificate < _PROGRESS * self.best[1]
        # On ill-conditioned data small sweeps do not mean that little is left.
        if certificate > _FAST_PROGRESS * self.best[1]:
            self.looseness = max(self.looseness / _TIGHTENING, _TIGHTEST)
        self.best = [min(objective, self.best[0]), min(certificate, self.best[1])]
        self.idle_updates = 0 if improved else self.idle_updates + 1
        return self.idle_updates >= _IDLE_UPDATES


class Candidates(NamedTuple):
    """The columns in this update's reports, by ascending number. Each array has one entry for each column.

    `linearised_gradient` includes the penalty's concave part, linearised at x. `norms` are the squared norms d_k,
    `entries` counts what a column stores, and `gains` is (d_k + ridge) (B_k x - x_k)^2.
    """

    numbers: np.ndarray
    linearised_gradient: np.ndarray
    norms: np.ndarray
    entries: np.ndarray
    gains: np.ndarray
    sums: Sums  # over all columns of A

    @classmethod
    def of(cls, reports: Collection[Report], problem: Problem, whole_x: np.ndarray, whole: Penalty) -> "Candidates":
        """Join the reports of all processors, in their order. `whole_x` (K,) and `whole` are over all columns."""
        numbers = np.concatenate([each.numbers.astype(np.int64) + first for each, first in zip(reports, problem.edges)])
        gradient = np.concatenate([each.gradient for each in reports])
        norms = np.concatenate([each.norms for each in reports])
        if problem.is_sparse:
            entries = np.concatenate([each.entries for each in reports]).astype(np.int64)
        else:
            entries = np.full(len(numbers), problem.rows)
        penalty, x = whole.restricted(numbers), whole_x[numbers]
        linearised = penalty.linearised(x, gradient)
        move = penalty.best_response(x, linearised, norms) - x
        gains = (norms + penalty.ridge) * abs(move) ** 2
        sums = Sums.combine([Sums.of(penalty, x, gradient, norms, move), *(each.left_out for each in reports)])
        return cls(numbers, linearised, norms, entries, gains, sums)

    def places_of(self, numbers: np.ndarray) -> np.ndarray:
        """Return the places in these arrays of the columns of A with those numbers."""
        return np.searchsorted(self.numbers, numbers)


def accuracy_for(candidates: Candidates, store: Store, looseness: float, tol: float, certificate: float) -> float:
    """Return how tightly to solve for the correction, as a share of the best response's move.

    Accuracy is wasted while columns that matter are still arriving, and beyond the tolerance.
    """
    squared_move = candidates.sums.squared_move
    missing = max(squared_move - float(candidates.gains[candidates.places_of(store.numbers)].sum()), 0)
    needed = _SHARE_OF_TOL * tol / certificate if certificate else 1.0
    return min(looseness, max(needed, _TIGHTEST, looseness * float(np.sqrt(missing / (squared_move or 1)))))


def choose_columns(candidates: Candidates, x: np.ndarray, store: Store, quota: int) -> np.ndarray:
    """Return the ascending numbers of the columns to fetch: those in use, and the `quota` most promising others.

    Columns that are held already are left out. Over the memory cap, those with least to gain leave the store.
    """
    gains, in_use = candidates.gains, (x[candidates.numbers] != 0) & (candidates.norms > 0)
    held = candidates.places_of(store.numbers)
    is_held = np.zeros(len(gains), bool)
    is_held[held] = True
    # Moving the other entries shifts a gradient by about 1 / sqrt(N) of that move, so a lesser gain is likely noise.
    # Leaving it may cost an update, which is worth it only where columns are long.
    is_tall = store.rows > 2 * len(x)
    noise = min(candidates.sums.squared_move / store.rows, gains.max(initial=0) / _NOISE_CAP) if is_tall else 0
    offers = np.flatnonzero(~is_held & ~in_use & (gains > noise) & (candidates.norms > 0))
    is_wanted = is_held | in_use
    is_wanted[offers[np.argsort(-gains[offers], kind="stable")[:quota]]] = True
    sizes = store.sizes(candidates.entries)
    if sizes[is_wanted].sum() > store.cap:
        wanted = np.flatnonzero(is_wanted)
        ranked = wanted[np.argsort(-gains[wanted], kind="stable")]
        is_wanted[ranked[max(1, int(np.searchsorted(sizes[ranked].cumsum(), store.cap, "right"))) :]] = False
        store.retain(np.flatnonzero(is_wanted[held]))
    chosen: np.ndarray = candidates.numbers[is_wanted & ~is_held]
    return chosen


def corrected(
    x: np.ndarray, candidates: Candidates, penalty: Penalty, corrector: Corrector, accuracy: float
) -> np.ndarray:
    """Return x (K,) after minimising over the columns held.

    The other entries stay as they are, except that those of zero columns become zero.
    """
    numbers, x = corrector.store.numbers, x.copy()
    x[candidates.numbers[candidates.norms == 0]] = 0
    held, unit = candidates.places_of(numbers), candidates.sums.squared_move**0.5
    if unit > 0 and len(numbers):  # in these units the correction is of order one, whatever the data's scale
        lengths, thresholds = np.sqrt(candidates.norms[held]), penalty.restricted(numbers).thresholds
        start = x[numbers] * lengths / unit
        gradient = candidates.linearised_gradient[held] / lengths / unit
        ridges = penalty.ridge / candidates.norms[held]
        if penalty.ridge:
            gradient = gradient + ridges * start
        move = corrector.solve(gradient, thresholds / lengths / unit, start, ridges, penalty.positive, accuracy)
        if np.isfinite(move).all():
            x[numbers] = np.where(start + move == 0, 0, x[numbers] + move * unit / lengths)
    return penalty.feasible(x) if penalty.positive else x


def move_towards(
    at: Iterate, to: Iterate, candidates: Candidates, penalty: Penalty, b: np.ndarray, error: float
) -> float:
    """Move `at` towards `to`, and return the step.

    The step is 1, unless the rounded columns have misled the correction: then the exact line search descends.
    `error` bounds the coding error in the residual of `at`, which a full step removes.
    """
    numbers, shift = candidates.numbers, to.residual - at.residual
    x = at.x[numbers]
    slope = penalty.restricted(numbers).slope(x, candidates.linearised_gradient, to.x[numbers] - x)
    curvature = max(inner(shift, shift) ** 0.5 - error, 0) ** 2
    rounding = _ROUNDING * inner(b, b) ** 0.5 * inner(at.residual, at.residual) ** 0.5
    if slope + curvature / 2 <= rounding:
        at.x, at.residual, at.offset = to.x, to.residual, to.offset
        return 1.0
    step = quadratic_minimiser(slope, curvature)
    at.x = at.x + step * (to.x - at.x)
    at.residual = at.residual + step * shift
    at.offset = np.asarray(at.offset + step * (to.offset - at.offset))
    return step
