"""The price on power at which a transmitter just keeps to its budget."""

from collections.abc import Callable

import numpy as np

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


def fill_budget(allocate: Spending, budgets: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """`allocate(prices, rows)` gives rows of powers. Returns those at each budget's price."""
    everyone = np.arange(len(budgets))
    at_zero = allocate(np.zeros(len(budgets)), everyone).sum(axis=1)
    prices = budget_price(lambda prices, rows: allocate(prices, rows).sum(axis=1), budgets, at_zero, ceilings)
    powers = allocate(prices, everyone)
    within_budget: np.ndarray = powers * (budgets / np.maximum(powers.sum(axis=1), budgets))[:, None]
    return within_budget
