"""The price on power at which a transmitter just keeps to its budget."""

from collections.abc import Callable

import numpy as np

from distspca.mimo.model.cells import ALL, Selection

Spending = Callable[[np.ndarray, np.ndarray], np.ndarray]


def budget_price(spending: Spending, budgets: np.ndarray, at_zero: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """For each row the least price >= 0 with `spending(prices, rows)` <= its budget, to about twelve digits.

    Spending falls with the price, from `at_zero` to within budget at `ceilings`. The search is Illinois regula falsi
    on 1 - budget / spending, which waterfilling makes nearly linear. Rows never affect each other, so a base station
    alone finds what a batch would. The caller scales away what excess remains.
    """
    prices = np.zeros(len(budgets))
    rows = np.flatnonzero(at_zero > budgets)
    if not len(rows):
        return prices

    def excess(spent: np.ndarray) -> np.ndarray:
        share: np.ndarray = (spent - budgets[rows]) / np.maximum(spent, budgets[rows] / 2)
        return share

    low, high = prices[rows], ceilings[rows]
    above, below = excess(at_zero[rows]), np.minimum(excess(spending(high, rows)), 0)
    was_over = np.zeros(len(rows), bool)
    for trial in range(300):
        guess = low + (high - low) * above / (above - below)
        miss = excess(spending(guess, rows))
        is_over = miss > 0
        damping = np.where((is_over == was_over) & (trial > 0), 0.5, 1.0)
        low, above = np.where(is_over, guess, low), np.where(is_over, miss, damping * above)
        high, below = np.where(is_over, high, guess), np.where(is_over, damping * below, miss)
        is_met = abs(miss) <= 1e-12
        prices[rows] = np.where(is_met, guess, low)
        going = ~is_met & (high - low > 4e-16 * high)
        if not going.any():
            break
        rows, low, high, above, below, was_over = (each[going] for each in (rows, low, high, above, below, is_over))
    return prices


class Sharing:
    """Row i draws on `budgets[groups[i]]`. Every budget has a row."""

    def __init__(self, groups: np.ndarray, budgets: np.ndarray) -> None:
        self.groups = groups
        self.budgets = budgets
        # Each row having its own is the papers' case, and is kept as quick as if there were no groups.
        self.is_private = len(groups) == len(budgets) and bool((groups[1:] > groups[:-1]).all())

    def total(self, values: np.ndarray) -> np.ndarray:
        """Over each group's rows."""
        return values if self.is_private else self._reduce(np.add, values, 0.0)

    def largest(self, values: np.ndarray) -> np.ndarray:
        return values if self.is_private else self._reduce(np.maximum, values, -np.inf)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """To each row, its group's value."""
        return values if self.is_private else values[self.groups]

    def rows_of(self, groups: np.ndarray) -> np.ndarray:
        if self.is_private:
            return groups
        is_wanted = np.zeros(len(self.budgets), bool)
        is_wanted[groups] = True
        return np.flatnonzero(is_wanted[self.groups])

    def shrinkage(self, spent: np.ndarray) -> np.ndarray:
        """For each row, the factor that brings its group within budget."""
        return self.spread(self.budgets / np.maximum(self.total(spent), self.budgets))

    def price(self, spending: Spending, at_zero: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
        """`budget_price` of each row's group. `spending` and `at_zero` are by row, and `ceilings` by group."""

        def of_groups(prices: np.ndarray, groups: np.ndarray) -> np.ndarray:
            rows, by_group = self.rows_of(groups), np.zeros(len(self.budgets))
            by_group[groups] = prices
            return np.asarray(np.bincount(self.groups[rows], spending(by_group[self.groups[rows]], rows))[groups])

        summed = spending if self.is_private else of_groups
        return self.spread(budget_price(summed, self.budgets, self.total(at_zero), ceilings))

    def fill(self, allocate: Spending, ceilings: np.ndarray) -> np.ndarray:
        """`allocate(prices, rows)` gives rows of powers. Returns those at each budget's price."""
        rows = np.arange(len(self.groups))
        at_zero = allocate(np.zeros(len(rows)), rows).sum(axis=1)
        powers = allocate(self.price(lambda prices, rows: allocate(prices, rows).sum(axis=1), at_zero, ceilings), rows)
        within_budget: np.ndarray = powers * self.shrinkage(powers.sum(axis=1))[:, None]
        return within_budget

    def among(self, rows: Selection) -> "Sharing":
        """Of these rows alone."""
        if rows is ALL:
            return self
        if self.is_private:
            return private(self.budgets[rows])
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        return Sharing(groups, self.budgets[kept])

    def copies(self, count: int) -> "Sharing":
        """Of all the rows, `count` times over, each time with budgets of their own."""
        groups = self.groups + len(self.budgets) * np.arange(count)[:, None]
        return Sharing(groups.reshape(-1), np.tile(self.budgets, count))

    def _reduce(self, operation: np.ufunc, values: np.ndarray, neutral: float) -> np.ndarray:
        reduced = np.full((len(self.budgets), *values.shape[1:]), neutral, values.dtype)
        operation.at(reduced, self.groups, values)
        return reduced


def private(budgets: np.ndarray) -> Sharing:
    """A budget for each row."""
    return Sharing(np.arange(len(budgets)), budgets)
