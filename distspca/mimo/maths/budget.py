"""The price on power at which a transmitter just keeps to its budget."""

from collections.abc import Callable

import numpy as np

Selection = np.ndarray | slice  # some rows of an array
ALL = slice(None)
Spending = Callable[[np.ndarray, np.ndarray], np.ndarray]  # given prices and their rows, the power that each spends

_MOST_TRIALS = 300
_MET = 1e-12  # the relative miss at which a budget counts as met
_RESOLUTION = 4e-16  # two prices that are relatively closer have no float64 between them


def budget_price(spending: Spending, budgets: np.ndarray, at_zero: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """Return for each row the least price >= 0 with `spending(prices, rows)` <= its budget, to about twelve digits.

    Spending falls with the price, from `at_zero` to within budget at `ceilings`. The search is Illinois regula falsi
    on 1 - budget / spending, which waterfilling makes nearly linear. Rows never affect each other, so a base station
    alone finds what a batch would. The caller scales away what excess remains.
    """
    prices = np.zeros(len(budgets))
    (rows,) = (at_zero > budgets).nonzero()
    if len(rows) <= 1:
        for row in rows:
            prices[row] = _one_price(lambda price: spending(price, rows)[0], budgets[row], at_zero[row], ceilings[row])
        return prices

    def excess(spent: np.ndarray) -> np.ndarray:
        share: np.ndarray = (spent - budgets) / np.maximum(spent, halves)
        return share

    budgets = budgets[rows]
    low, high, halves = prices[rows], ceilings[rows], budgets / 2
    above, below = excess(at_zero[rows]), np.minimum(excess(spending(high, rows)), 0)
    was_over = np.zeros(len(rows), bool)
    for trial in range(_MOST_TRIALS):
        guess = low + (high - low) * above / (above - below)
        miss = excess(spending(guess, rows))
        is_over = miss > 0.0
        damping = 1.0 - 0.5 * (is_over == was_over) if trial else 1.0
        low, above = np.where(is_over, guess, low), np.where(is_over, miss, damping * above)
        high, below = np.where(is_over, high, guess), np.where(is_over, damping * below, miss)
        is_met, was_over = abs(miss) <= _MET, is_over
        (going,) = (~is_met & (high - low > _RESOLUTION * high)).nonzero()
        if len(going) < len(rows) or trial == _MOST_TRIALS - 1:
            prices[rows] = np.where(is_met, guess, low)
            if not len(going):
                break
            rows, budgets, halves, was_over = rows[going], budgets[going], halves[going], is_over[going]
            low, high, above, below = low[going], high[going], above[going], below[going]
    return prices


def _one_price(spending: Callable[[np.ndarray], float], budget: float, at_zero: float, ceiling: float) -> float:
    """Do the search of `budget_price` for one budget, on numbers: arrays of one entry would double its time."""

    def excess(spent: float) -> float:
        return (spent - budget) / max(spent, budget / 2)

    low, high, was_over = 0.0, ceiling, None
    above, below = excess(at_zero), min(excess(spending(np.array([high]))), 0)
    for _ in range(_MOST_TRIALS):
        guess = low + (high - low) * above / (above - below)
        miss = excess(spending(np.array([guess])))
        if abs(miss) <= _MET:
            return guess
        damping = 0.5 if (miss > 0) == was_over else 1.0
        if was_over := bool(miss > 0):
            low, above, below = guess, miss, damping * below
        else:
            high, above, below = guess, damping * above, miss
        if not high - low > _RESOLUTION * high:
            break
    return low


class Sharing:
    """Says which rows of an array share a power budget, and sums or spreads values by those groups.

    Row i draws on `budgets[groups[i]]`. Every budget has a row.
    """

    def __init__(self, groups: np.ndarray, budgets: np.ndarray) -> None:
        self.groups = groups
        self.budgets = budgets
        # Each row having its own is the papers' case, and is kept as quick as if there were no groups.
        self.is_private = len(groups) == len(budgets) and bool((groups[1:] > groups[:-1]).all())
        self.least_budget = float(budgets.min(initial=np.inf))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over each group's rows, added in their order."""
        if self.is_private:
            return values
        if values.ndim == 1:
            return np.bincount(self.groups, values)
        if len(self.budgets) == 1 and values.shape[-1] > 1 and values.flags.c_contiguous:  # NumPy then adds in order
            return np.asarray(np.add.reduce(values, keepdims=True, initial=0.0))
        return self._reduce(np.add, values, 0.0)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """Return the maximum over each group's rows."""
        return values if self.is_private else self._reduce(np.maximum, values, -np.inf)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return for each row its group's value."""
        return values if self.is_private else values.take(self.groups, axis=0)

    def rows_of(self, groups: np.ndarray) -> np.ndarray:
        """Return the rows that belong to these groups."""
        if self.is_private:
            return groups
        is_wanted = np.zeros(len(self.budgets), bool)
        is_wanted[groups] = True
        return np.flatnonzero(is_wanted[self.groups])

    def shrinkage(self, spent: np.ndarray) -> np.ndarray:
        """Return for each row the factor that brings its group within budget."""
        return self.spread(self.budgets / np.maximum(self.total(spent), self.budgets))

    def price(self, spending: Spending, at_zero: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
        """Return the `budget_price` of each row's group. `spending` and `at_zero` are by row, `ceilings` by group."""

        def of_groups(prices: np.ndarray, groups: np.ndarray) -> np.ndarray:
            if len(self.budgets) == 1:
                return self.total(spending(self.spread(prices), np.arange(len(self.groups))))
            rows, by_group = self.rows_of(groups), np.zeros(len(self.budgets))
            by_group[groups] = prices
            return np.asarray(np.bincount(self.groups[rows], spending(by_group[self.groups[rows]], rows))[groups])

        summed = spending if self.is_private else of_groups
        return self.spread(budget_price(summed, self.budgets, self.total(at_zero), ceilings))

    def fill(self, allocate: Spending, ceilings: np.ndarray) -> np.ndarray:
        """Return the rows of powers that `allocate(prices, rows)` gives at each budget's price."""
        rows = np.arange(len(self.groups))
        at_zero = allocate(np.zeros(len(rows)), rows).sum(axis=1)
        powers = allocate(self.price(lambda prices, rows: allocate(prices, rows).sum(axis=1), at_zero, ceilings), rows)
        within_budget: np.ndarray = powers * self.shrinkage(powers.sum(axis=1))[:, None]
        return within_budget

    def among(self, rows: Selection) -> "Sharing":
        """Return the sharing among these rows alone."""
        if rows is ALL:
            return self
        if self.is_private:
            return private(self.budgets[rows])
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        return Sharing(groups, self.budgets[kept])

    def copies(self, count: int) -> "Sharing":
        """Return the sharing of all the rows, `count` times over, each time with budgets of their own."""
        groups = self.groups + len(self.budgets) * np.arange(count)[:, None]
        return Sharing(groups.reshape(-1), np.tile(self.budgets, count))

    def _reduce(self, operation: np.ufunc, values: np.ndarray, neutral: float) -> np.ndarray:
        reduced = np.full((len(self.budgets), *values.shape[1:]), neutral, values.dtype)
        operation.at(reduced, self.groups, values)
        return reduced


def private(budgets: np.ndarray) -> Sharing:
    """Return the sharing in which each row has a budget of its own."""
    return Sharing(np.arange(len(budgets)), budgets)
