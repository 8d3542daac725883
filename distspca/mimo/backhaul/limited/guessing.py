"""A guess at a price that was lost. A stale one lags just where momentum moves fastest, and keeps stopping it."""

import numpy as np

from distspca.protocol import State, stored

_MOST_STEPS, _MOST_CHANGE = 6, 0.1  # how far a straight line is trusted: in whole steps, and relative to the price


class Trends(State):
    """For each link: how its price last changed in a whole step, and the steps taken since it arrived."""

    slopes: np.ndarray = stored("slopes")
    ages: np.ndarray = stored("ages")

    def note(self, before: np.ndarray, after: np.ndarray, rows: np.ndarray) -> None:
        """Learn from the prices of these rows, which have arrived and changed the table from `before` to `after`."""
        moved = rows[self.ages[rows] > 0]
        self.slopes = self.slopes if self.slopes.size else np.zeros_like(after)
        self.slopes[moved] = (after - before)[moved] / self.ages[moved, None]
        self.ages[rows] = 0

    def guess(self, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return `known` with these rows extrapolated linearly. A price that moves too fast for that stays as it is."""
        changes = self.slopes[rows] * np.minimum(self.ages[rows], _MOST_STEPS)[:, None]
        is_slow = abs(changes).max(axis=1) <= _MOST_CHANGE * abs(known[rows]).max(axis=1)
        guessed = known.copy()
        guessed[rows[is_slow]] += changes[is_slow]
        return guessed
