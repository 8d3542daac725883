"""The central processor's subproblem: a correction to x on the columns it holds.

It starts from the double-precision gradient, so single precision limits what one round gains, never the final accuracy.
"""

import numpy as np

from distspca.core.vectors import inner
from distspca.lasso.compiled import kernels
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.working_set import active_set
from distspca.lasso.working_set.store import Store
from distspca.net.state import State, stored

_MEMORY = 5  # sweeps between extrapolations
_MOST_SWEEPS = 1000
_LARGEST_GRAM = 5000
_RELAXATION = 1.2


class Corrector(State):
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
        """For the unit columns C, and over start + move >= 0 if `positive`, the move that minimises

        gradient . move + |C move|^2 / 2 + sum ridges |move|^2 / 2 + sum thresholds |start + move|.
        """
        columns, lengths = self.store.for_sweeps()
        norms = lengths**2
        model = (self.store.means(), norms, gradient * lengths, thresholds * lengths, start / lengths, ridges * norms)
        descent = _Descent(columns, model, positive, self.store)
        if self.store.dtype.kind == "c":  # there the l1 norm is not piecewise linear, and has no active-set method
            descent.run(goal, _MOST_SWEEPS)
            return descent.unscaled(start, lengths)
        if descent.run(goal, self._sweeps_worth_a_newton_solve()):
            return descent.unscaled(start, lengths)
        move = descent.unscaled(start, lengths)
        slots = np.arange(len(move)) if len(move) <= _LARGEST_GRAM else np.flatnonzero((start != 0) | (move != 0))
        if len(slots) > _LARGEST_GRAM:
            descent.run(goal, _MOST_SWEEPS)
            return descent.unscaled(start, lengths)
        part, gram = move[slots], self.store.gram(slots)
        gram.flat[:: len(slots) + 1] += ridges[slots]
        if positive:  # unscaling rounds
            part = np.maximum(part, -start[slots])
        active_set.minimise(gram, gradient[slots], thresholds[slots], start[slots], positive, part, 1e-3 * goal)
        move[slots], self.needed_newton = part, True
        return move

    def _sweeps_worth_a_newton_solve(self) -> int:
        """Giving up once the sweeps have cost as much as the alternative is never worse than twice the best choice."""
        count, entries = len(self.store.numbers), self.store.entries()
        cost = (count * entries / 8 + count**3 / 4) / (entries + 50_000)
        return min(2 + int(cost / 20) if self.needed_newton else 12 + int(cost), _MOST_SWEEPS)


class _Descent:
    """Over-relaxed coordinate descent with Anderson extrapolation, mostly on the nonzero entries."""

    def __init__(
        self, columns: kernels.ColumnData, model: tuple[np.ndarray, ...], positive: bool, store: Store
    ) -> None:
        self.columns, self.model, self.positive = columns, model, positive
        self.means, _, self.gradient, thresholds, self.start, self.ridges = model
        self.penalty = Penalty(1.0, weights=thresholds)
        self.move = np.zeros_like(self.start)
        self.product = np.zeros(store.rows, store.dtype if isinstance(columns, tuple) else store.narrow)

    def run(self, goal: float, most_sweeps: int) -> bool:
        """True once a sweep over all columns moves by no more than `goal`."""
        everything = order = np.arange(len(self.move))
        moves, products = [], []
        for _ in range(most_sweeps):
            squared = kernels.sweep(
                self.columns, self.model, self.positive, order, _RELAXATION, self.move, self.product
            )
            moved = squared**0.5
            if moved <= goal and order is everything:
                return True
            moves.append(self.move.copy())
            products.append(self.product.copy())
            if moved <= 1.5 * goal:
                order = everything
            elif len(moves) > _MEMORY:
                self._extrapolate(np.array(moves), np.array(products))
                order, moves, products = everything, [], []
            elif order is everything:
                order = np.flatnonzero(self.start + self.move)
            del moves[: -_MEMORY - 1], products[: -_MEMORY - 1]
        return False

    def unscaled(self, start: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return np.where(self.start + self.move == 0, -start, self.move * lengths)

    def _extrapolate(self, moves: np.ndarray, products: np.ndarray) -> None:
        """Try the affine combination of the last iterates whose steps cancel best."""
        steps = np.diff(moves, axis=0)
        overlap = (steps @ steps.conj().T).real
        weights = np.linalg.solve(overlap / (overlap.trace() or 1) + 1e-12 * np.eye(len(steps)), np.ones(len(steps)))
        weights /= weights.sum()
        move = self.move + weights @ (moves[1:] - self.move)
        if self.positive and (self.start + move < 0).any():
            return
        product = self.product + (weights @ (products[1:] - self.product)).astype(self.product.dtype)
        if self._value(move, product) < self._value(self.move, self.product):
            self.move, self.product = move, product

    def _value(self, move: np.ndarray, product: np.ndarray) -> float:
        centred = product.astype(move.dtype) - self.means @ move
        return (
            self.penalty.slope(self.start, self.gradient + self.ridges * move / 2, move) + inner(centred, centred) / 2
        )
