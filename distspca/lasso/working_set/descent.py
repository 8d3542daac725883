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
    """Improve `move` and its `product` in place. True once a sweep over all columns moves by no more than `goal`."""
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
        if moved <= 1.5 * goal or partial_sweeps >= _BETWEEN_WHOLE_SWEEPS:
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
    """Go to this combination of the last iterates, if that descends. An entry that would pass zero stops there."""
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
    """Those that sum to 1, and make the steps cancel best. By Cholesky, on the overlaps scaled to a unit diagonal."""
    factor, weights, scales = np.zeros((count, count)), np.empty(count), np.empty(count)
    for i in range(count):
        weights[i] = scales[i] = 1 / np.sqrt(overlaps[i, i] + 1e-300)
        pivot = 1.0
        for j in range(i):
            factor[i, j] = (overlaps[i, j] * scales[i] * scales[j] - _inner(factor[i, :j], factor[j, :j])) / factor[
                j, j
            ]
            pivot -= factor[i, j] ** 2
            weights[i] -= factor[i, j] * weights[j]
        factor[i, i] = np.sqrt(max(pivot, 0) + 1e-10)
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
    """As a sum of differences from the last row, since large weights would otherwise magnify its rounding."""
    total = last.copy()
    for j in range(len(weights)):
        row, weight = rows[j], last.dtype.type(weights[j])
        for i in range(len(total)):
            total[i] += weight * (row[i] - last[i])
    return total


@kernel
def _value(model: tuple[Array, ...], move: Array, product: Array) -> float:
    """The objective's change. It is summed entry by entry, so that it survives cancellation."""
    means, _, gradient, thresholds, start, ridges, roots = model
    value, mean = 0.0, move.dtype.type(0)
    for k in range(len(move)):
        moved = start[k] + move[k]
        growth = (np.conj(move[k]) * (moved + start[k])).real / (abs(moved) + abs(start[k]) + 1e-300)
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
    """Numba's slice assignment takes seconds to compile, and is slower."""
    for i in range(len(into)):
        into[i] = source[i]
