"""The central processor's subproblem: a correction to x on the columns it holds.

It starts from the double-precision gradient, so single precision limits what an update gains, never the final accuracy.
"""

from typing import NamedTuple

import numpy as np

from distspca.lasso.compiled import kernels
from distspca.lasso.working_set import active_set
from distspca.lasso.working_set.descent import descend
from distspca.lasso.working_set.store import Store
from distspca.protocol import State, stored

_FIRST_SWEEPS = 12  # a well-conditioned problem is done by then, and the others have shown their support
_MOST_SWEEPS, _MOST_PASSES = 1000, 50  # the next update goes on from here, so a cut-off costs no accuracy
_LARGEST_GRAM = 5000  # columns; their Gram matrix takes 200 MB, and so does its factor
_FEWEST_TO_ENTER = 30  # violators that join in a pass, so that a small support does not take many passes
_NEWTON_ACCURACY = 1e-3  # of the sweeps' goal: once the factor is formed, more accuracy is cheap
_SUPPORT_GROWTH = 1.3  # the Gram matrix also takes in the violators, about a third of the support
_SWEEP_OVERHEAD = 20_000  # the fixed cost of a sweep, in multiplications


class _Subproblem(NamedTuple):
    """The arguments of `Corrector.solve` that define its problem."""

    gradient: np.ndarray
    thresholds: np.ndarray
    start: np.ndarray
    ridges: np.ndarray
    positive: bool


class Corrector(State):
    """Solves for the correction by coordinate descent, and by an active-set method where that is slow."""

    store: Store
    needed_newton: bool = stored("needed_newton", default=False)

    def solve(
        self,
        gradient: np.ndarray,
        thresholds: np.ndarray,
        start: np.ndarray,
        ridges: np.ndarray,
        positive: bool,
        goal: float,
    ) -> np.ndarray:
        """Return the move that minimises, for the unit columns C and over start + move >= 0 if `positive`,

            gradient . move + |C move|^2 / 2 + sum ridges |move|^2 / 2 + sum thresholds |start + move|.

        Each array has one entry for each column held. The sweeps end when one moves by no more than `goal`.
        """
        store = self.store
        columns, lengths = store.for_sweeps()
        norms, means, origin = lengths**2, store.means(), start / lengths
        roots = store.intercept.for_kernels
        model = (means, norms, gradient * lengths, thresholds * lengths, origin, ridges * norms, roots)
        scaled, product = np.zeros_like(start), np.zeros(store.rows, store.product_type)
        relaxation = store.relaxation()

        def sweep(most: int) -> bool:
            return descend(columns, model, positive, relaxation, relaxation * goal, most, scaled, product)

        def unscaled() -> np.ndarray:
            return np.where(origin + scaled == 0, -start, scaled * lengths)

        if store.dtype.kind == "c":  # there the l1 norm is not piecewise linear, and has no active-set method
            sweep(_MOST_SWEEPS)
            return unscaled()
        if sweep(_FIRST_SWEEPS):
            return unscaled()
        worth = self._sweeps_worth_a_newton_solve(int(np.count_nonzero(origin + scaled)))
        if (worth > 0 and sweep(worth)) or np.count_nonzero(abs(origin) + abs(scaled)) > _LARGEST_GRAM:
            return unscaled()
        self.needed_newton = True
        subproblem = _Subproblem(gradient, thresholds, start, ridges, positive)
        return self._newton(subproblem, means, unscaled(), _NEWTON_ACCURACY * goal)

    def _sweeps_worth_a_newton_solve(self, support: int) -> int:
        """Return how many further sweeps to try before `_newton`, for a support of that many columns.

        Giving up once the sweeps have cost as much as the alternative is never worse than twice the best choice.
        """
        length, formed = self.store.entries() / len(self.store.numbers), len(self.store.gram.slots)
        products = max((_SUPPORT_GROWTH * support) ** 2 - formed**2, 0) * length
        cost = (products + support**3) / ((1 + support) * length + _SWEEP_OVERHEAD)
        divisor = 5 if self.needed_newton else 2  # sweeps that have failed once are given up sooner
        return min(int(cost / divisor) - _FIRST_SWEEPS, _MOST_SWEEPS)

    def _newton(self, problem: _Subproblem, means: np.ndarray, move: np.ndarray, goal: float) -> np.ndarray:
        """Solve exactly on the columns in use and the worst violators, until no other column held violates."""
        gradient, thresholds, start, ridges, positive = problem
        store, everything = self.store, np.arange(len(move))
        columns = store.columns()
        if positive:  # unscaling rounds
            move = np.maximum(move, -start)
        is_chosen = (start != 0) | (move != 0)
        for number in range(_MOST_PASSES):
            product, moving = np.zeros(store.rows), move.nonzero()[0]
            kernels.combine(columns, moving, move[moving], product)
            slope = gradient + kernels.correlate(columns, everything, product) - means * store.intercept.dot(product)
            excess = np.where(is_chosen, 0, np.maximum((-slope if positive else abs(slope)) - thresholds, 0))
            room = min(max(_FEWEST_TO_ENTER, len(moving) // 3), _LARGEST_GRAM - int(is_chosen.sum()))
            if number and (excess @ excess <= goal**2 or room <= 0):
                break
            worst = (-excess).argsort(kind="stable")[:room]
            is_chosen[worst[excess[worst] > 0]] = True

            entries, places = store.gram.including(is_chosen, columns, store.rows)
            slots = store.gram.slots[places]
            gram, part = entries[places].take(places, axis=1), move[slots]
            if means.any():
                gram -= store.rows * np.outer(means[slots], means[slots])
            gram.flat[:: len(slots) + 1] += ridges[slots]
            active_set.minimise(gram, gradient[slots], thresholds[slots], start[slots], positive, part, goal)
            move[slots] = part
        return move
