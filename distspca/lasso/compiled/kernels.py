"""Compiled loops over columns. `columns` is a C-ordered (K, N) array, or CSC's (values, rows, starts).

Each loop is written once: `dot` and `add` take the form that suits the type of `columns`. Their NumPy
bodies run only when compilation is switched off.
"""

from collections.abc import Callable

import numpy as np
from numba import types
from numba.extending import overload

from distspca.lasso.model.blocks import Matrix
from distspca.net.kernels.compiling import OPTIONS, kernel

Array = np.ndarray
Csc = tuple[Array, Array, Array]
ColumnData = Array | Csc


def read_only(array: Array) -> Array:
    """Return a read-only view, since Numba compiles again for each mix of writable and read-only arguments."""
    view = array.view()
    view.setflags(write=False)
    return view


def columns_of(matrix: Matrix) -> ColumnData:
    """Return the matrix as these loops take it. A dense one is copied only if it is not column-major."""
    if not isinstance(matrix, np.ndarray):
        return read_only(matrix.data), read_only(matrix.indices), read_only(matrix.indptr)
    return read_only(np.ascontiguousarray(matrix.T))


def _column(columns: ColumnData, k: int) -> tuple[Array, Array]:
    """Return the entries of column k, and their rows."""
    if isinstance(columns, np.ndarray):
        return columns[k], np.arange(columns.shape[1])
    values, rows, starts = columns
    return values[starts[k] : starts[k + 1]], rows[starts[k] : starts[k + 1]]


def dot(columns: ColumnData, k: int, vector: Array) -> complex:
    """Return column_k^H vector, for a vector (N,)."""
    values, rows = _column(columns, k)
    total: complex = np.vdot(values, vector[rows])
    return total


def add(columns: ColumnData, k: int, factor: complex, vector: Array) -> None:
    """Add `factor` times column k to the vector (N,), in place."""
    values, rows = _column(columns, k)
    np.add.at(vector, rows, factor * values)


def _add_then_dot(columns: ColumnData, j: int, factor: complex, k: int, vector: Array) -> complex:
    """Do `add` of column j, then return `dot` with column k. As one loop, column k loads while j is being added."""
    add(columns, j, factor, vector)
    return dot(columns, k, vector)


@overload(dot, jit_options=OPTIONS, strict=False)
def _dot_for(columns: types.Type, k: types.Type, vector: types.Type) -> Callable[..., object]:
    def dense(columns: Array, k: int, vector: Array) -> complex:
        column = columns[k]
        total: complex = vector.dtype.type(0)
        for i in range(len(vector)):
            total += np.conj(column[i]) * vector[i]
        return total

    def sparse(columns: Csc, k: int, vector: Array) -> complex:
        values, rows, starts = columns
        total: complex = vector.dtype.type(0)
        for i in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            total += np.conj(values[i]) * vector[np.uint64(rows[i])]
        return total

    return dense if isinstance(columns, types.Array) else sparse


@overload(add, jit_options=OPTIONS, strict=False)
def _add_for(columns: types.Type, k: types.Type, factor: types.Type, vector: types.Type) -> Callable[..., object]:
    def dense(columns: Array, k: int, factor: complex, vector: Array) -> None:
        column, narrow = columns[k], vector.dtype.type(factor)
        for i in range(len(vector)):
            vector[i] += narrow * column[i]

    def sparse(columns: Csc, k: int, factor: complex, vector: Array) -> None:
        values, rows, starts = columns
        for i in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            vector[np.uint64(rows[i])] += factor * values[i]

    return dense if isinstance(columns, types.Array) else sparse


@overload(_add_then_dot, jit_options=OPTIONS, strict=False)
def _add_then_dot_for(
    columns: types.Type, j: types.Type, factor: types.Type, k: types.Type, vector: types.Type
) -> Callable[..., object]:
    def dense(columns: Array, j: int, factor: complex, k: int, vector: Array) -> complex:
        added, column, narrow = columns[j], columns[k], vector.dtype.type(factor)
        total: complex = vector.dtype.type(0)
        for i in range(len(vector)):
            vector[i] = entry = vector[i] + narrow * added[i]
            total += np.conj(column[i]) * entry
        return total

    def sparse(columns: Csc, j: int, factor: complex, k: int, vector: Array) -> complex:
        add(columns, j, factor, vector)
        return dot(columns, k, vector)

    return dense if isinstance(columns, types.Array) else sparse


@kernel
def sweep(
    columns: ColumnData,
    model: tuple[Array, ...],
    positive: bool,
    order: Array,
    relaxation: float,
    move: Array,
    product: Array,
) -> float:
    """Make one pass of coordinate descent, over start + move >= 0 if `positive`, on

        gradient . move + |A move|^2 / 2 + sum ridges |move|^2 / 2 + sum thresholds |start + move|.

    `model` is (means, norms, gradient, thresholds, start, ridges, roots), the last as `Intercept.for_kernels`.
    `product` is A move before centring, and is kept so.
    Returns the sum of the squared coordinate moves, each weighted by its curvature.
    """
    means, norms, gradient, thresholds, start, ridges, roots = model
    product_sum = product.sum()
    if len(roots):
        product_sum = product.dtype.type(0)
        for i in range(len(roots)):
            product_sum += roots[i] * product[i]
    moved, last, change = 0.0, 0, move.dtype.type(0)
    for k in order:
        if norms[k] == 0:
            move[k] = -start[k]
            continue
        overlap = _add_then_dot(columns, last, change, k, product) if change != 0 else dot(columns, k, product)
        slope = gradient[k] + overlap - np.conj(means[k]) * product_sum
        curvature = norms[k]
        if ridges[k] != 0:
            slope, curvature = slope + ridges[k] * move[k], curvature + ridges[k]
        x, reach = start[k] + move[k], relaxation / curvature
        free = x - reach * slope
        size = free.real if positive else abs(free)
        if size > reach * thresholds[k]:
            change = -reach * (slope + thresholds[k] * (free / size))
            move[k] += change
        else:
            change = -x
            move[k] = -start[k]
        last = k
        product_sum += len(product) * means[k] * change
        moved += curvature * abs(change) ** 2
    if change != 0:
        add(columns, last, change, product)
    return moved


@kernel
def correlate(columns: ColumnData, which: Array, vector: Array) -> Array:
    """Return column_k^H vector for each k in `which`."""
    products = np.empty(len(which), vector.dtype)
    for position in range(len(which)):
        products[position] = dot(columns, which[position], vector)
    return products


@kernel
def combine(columns: ColumnData, which: Array, factors: Array, out: Array) -> None:
    """Add the columns `which`, each times its factor, to `out` (N,)."""
    for position in range(len(which)):
        add(columns, which[position], factors[position], out)


@kernel
def survey_sparse(columns: Csc, means: Array, vector: Array, rows: int) -> tuple[Array, Array]:
    """Return, from one pass, each column's product with `vector` and its squared norm less its mean, both (K,)."""
    values, places, starts = columns
    products, norms = np.empty(len(means), vector.dtype), np.empty(len(means))
    for k in range(len(means)):
        total, norm, mean = vector.dtype.type(0), 0.0, means[k]
        for i in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            total += np.conj(values[i]) * vector[np.uint64(places[i])]
            norm += (np.conj(values[i] - mean) * (values[i] - mean)).real
        products[k], norms[k] = total, norm + (rows - starts[k + 1] + starts[k]) * abs(mean) ** 2
    return products, norms
