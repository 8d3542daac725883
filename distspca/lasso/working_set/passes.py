"""Compiled passes over chosen dense columns, in double precision and centred on the fly. `columns` is (K, N)."""

import numpy as np

from distspca.lasso.compiled.compiling import kernel

Array = np.ndarray


@kernel
def correlate(columns: Array, means: Array, which: Array, vector: Array) -> Array:
    products = np.empty(len(which), vector.dtype)
    for j in range(len(which)):
        column, mean, total = columns[which[j]], means[which[j]], vector.dtype.type(0)
        for i in range(len(vector)):
            total += np.conj(column[i] - mean) * vector[i]
        products[j] = total
    return products


@kernel
def combine(columns: Array, means: Array, which: Array, factors: Array, out: Array) -> None:
    for j in range(len(which)):
        column, mean, factor = columns[which[j]], means[which[j]], factors[j]
        for i in range(len(out)):
            out[i] += factor * (column[i] - mean)


@kernel
def extract(columns: Array, means: Array, which: Array, scales: Array, out: Array) -> None:
    for j in range(len(which)):
        column, mean, scale, into = columns[which[j]], means[which[j]], scales[j], out[j]
        for i in range(len(into)):
            into[i] = (column[i] - mean) * scale


@kernel
def transpose(rows: Array, which: Array, out: Array) -> None:
    """Columns of a row-major block. Eight rows at a time, so that each write fills a cache line."""
    for top in range(0, len(rows), 8):
        bottom = min(top + 8, len(rows))
        for j in range(len(which)):
            k = np.uint64(which[j])
            for i in range(np.uint64(top), np.uint64(bottom)):
                out[j, i] = rows[i, k]


@kernel
def shorten(columns: Array, out: Array, scales: Array) -> None:
    """Sixteen-bit copies of single-precision columns: out[k] is about scales[k] columns[k]."""
    for k in range(len(columns)):
        column, into, bits, largest = columns[k], out[k], columns[k].view(np.int32), np.zeros(1, np.int32)
        peak = np.int32(0)
        for i in range(len(bits)):  # magnitudes order as their bits do, and an integer maximum vectorises
            peak = max(peak, np.int32(bits[i] & 0x7FFFFFFF))
        largest[0] = peak
        scales[k] = scale = np.float32(32000) / largest.view(np.float32)[0]
        for i in range(len(into)):
            into[i] = np.int32(np.rint(column[i] * scale))
