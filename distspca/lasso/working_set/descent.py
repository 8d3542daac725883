"""Coordinate descent on the columns held, with Anderson's extrapolation after every sweep. All of it is compiled.

The problem and `model` are those of `kernels.sweep`.
"""

import numpy as np

from distspca.lasso.compiled import kernels
from distspca.lasso.compiled.kernels import ColumnData
from distspca.net.kernels.compiling import kernel

Array = np.ndarray
_MEMORY = 10  # sweeps that an extrapolation combines
_BETWEEN_WHOLE_SWEEPS = 4  # the others visit only the nonzero entries
_NEAR_GOAL = 1.5  # after a move within this factor of the goal the next sweep may be the last, so it must be whole
_LEAST_PIVOT = 1e-10  # successive steps are often dependent, and the Cholesky factor must exist
_TINY = 1e-300  # keeps 0 / 0 away


@kernel
def descend(
    columns: ColumnData,
    model: tuple[Array, ...],
    positive: bool,
    relaxation: float,
    goal: float,
    most_sweeps: int,
    move: Array,
    product: Array,
) -> bool:
    """Improve `move`, with an entry for each column, and its `product` (N,), in place.

    Return whether, within `most_sweeps`, a sweep over all columns has moved by no more than `goal`.
    """
    start, lengths = model[4], np.sqrt(model[1])
    moves, steps = np.empty((_MEMORY, len(move)), move.dtype), np.empty((_MEMORY, len(move)), move.dtype)
    products, overlaps = np.empty((_MEMORY, len(product)), product.dtype), np.zeros((_MEMORY, _MEMORY))
    order = everything = np.arange(len(move))
    remembered = partial_sweeps = 0
    for _ in range(most_sweeps):
        slot = remembered % _MEMORY
        _copy(move, steps[slot])
        moved = np.sqrt(kernels.sweep(columns, model, positive, order, relaxation, move, product))
        if not moved > goal and not partial_sweeps:
            return True
        for k in range(len(move)):
            steps[slot, k] = (move[k] - steps[slot, k]) * lengths[k]
        _copy(move, moves[slot])
        _copy(product, products[slot])
        remembered += 1
        count = min(remembered, _MEMORY)
        for other in range(count):
            overlaps[slot, other] = overlaps[other, slot] = _inner(steps[slot], steps[other])
        if count > 2 and not _extrapolate(columns, model, _weights(overlaps, count), moves, products, move, product):
            remembered = 0
        if moved <= _NEAR_GOAL * goal or partial_sweeps >= _BETWEEN_WHOLE_SWEEPS:
            order, partial_sweeps = everything, 0
        else:
            order, partial_sweeps = np.flatnonzero(start + move), partial_sweeps + 1
    return False


@kernel
def _extrapolate(
    columns: ColumnData,
    model: tuple[Array, ...],
    weights: Array,
    moves: Array,
    products: Array,
    move: Array,
    product: Array,
) -> bool:
    """Go to this combination of the last iterates if that descends, and return whether it did.

    An entry that would pass zero stops there.
    """
    start, tried, its_product = model[4], _combined(weights, moves, move), _combined(weights, products, product)
    for k in range(len(move)):
        x = start[k] + tried[k]
        if x != 0 and (np.conj(x) * (start[k] + move[k])).real <= 0:
            kernels.add(columns, k, -x, its_product)
            tried[k] = -start[k]
    descends = _value(model, tried, its_product) < _value(model, move, product)
    if descends:
        _copy(tried, move)
        _copy(its_product, product)
    return descends


@kernel
def _weights(overlaps: Array, count: int) -> Array:
    """Return the `count` weights that sum to 1 and make the last steps cancel best.

    `overlaps` has the steps' inner products. They are scaled to a unit diagonal, and factored by Cholesky.
    """
    factor, weights, scales = np.zeros((count, count)), np.empty(count), np.empty(count)
    for i in range(count):
        weights[i] = scales[i] = 1 / np.sqrt(overlaps[i, i] + _TINY)
        pivot = 1.0
        for j in range(i):
            remainder = overlaps[i, j] * scales[i] * scales[j] - _inner(factor[i, :j], factor[j, :j])
            factor[i, j] = remainder / factor[j, j]
            pivot -= factor[i, j] ** 2
            weights[i] -= factor[i, j] * weights[j]
        factor[i, i] = np.sqrt(max(pivot, 0) + _LEAST_PIVOT)
        weights[i] /= factor[i, i]
    total = 0.0
    for i in range(count - 1, -1, -1):
        weights[i] /= factor[i, i]
        for j in range(i):
            weights[j] -= factor[i, j] * weights[i]
        weights[i] *= scales[i]
        total += weights[i]
    for i in range(count):
        weights[i] /= total
    return weights


@kernel
def _combined(weights: Array, rows: Array, last: Array) -> Array:
    """Return the weighted sum of the rows, of which `last` is the newest.

    It adds up differences from that row, since large weights would otherwise magnify its rounding.
    """
    total = last.copy()
    for j in range(len(weights)):
        row, weight = rows[j], last.dtype.type(weights[j])
        for i in range(len(total)):
            total[i] += weight * (row[i] - last[i])
    return total


@kernel
def _value(model: tuple[Array, ...], move: Array, product: Array) -> float:
    """Return the objective's change by this move. It is summed entry by entry, so that it survives cancellation."""
    means, _, gradient, thresholds, start, ridges, roots = model
    value, mean = 0.0, move.dtype.type(0)
    for k in range(len(move)):
        moved = start[k] + move[k]
        growth = (np.conj(move[k]) * (moved + start[k])).real / (abs(moved) + abs(start[k]) + _TINY)
        value += (np.conj(gradient[k] + ridges[k] * move[k] / 2) * move[k]).real + thresholds[k] * growth
        mean += means[k] * move[k]
    if len(roots):
        for i in range(len(product)):
            value += abs(product[i] - roots[i] * mean) ** 2 / 2
        return value
    for i in range(len(product)):
        value += (np.conj(product[i] - mean) * (product[i] - mean)).real / 2
    return value


@kernel
def _inner(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += (np.conj(first[i]) * second[i]).real
    return total


@kernel
def _copy(source: Array, into: Array) -> None:
    """Copy a vector. Numba's slice assignment takes seconds to compile, and is slower."""
    for i in range(len(into)):
        into[i] = source[i]
