"""Compiled passes over chosen dense columns, in double precision and centred on the fly. `columns` is (K, N).

The passes wait for memory, which delivers several streams faster than one. So they take four columns at a time.
"""

import numpy as np

from distspca.net.kernels.compiling import kernel

Array = np.ndarray
_LARGEST_SHORT = 32000  # just below 2^15, so that no rounding overflows sixteen bits


@kernel
def _four(which: Array, first: int) -> tuple[int, int, int, int]:
    """Return four column numbers, from `which[first]` on. Beyond the end, the last one is repeated."""
    last = len(which) - 1
    return which[first], which[min(first + 1, last)], which[min(first + 2, last)], which[min(first + 3, last)]


@kernel
def correlate(columns: Array, means: Array, which: Array, vector: Array) -> Array:
    """Return the inner products of the centred columns `which` with `vector` (N,)."""
    products = np.empty(len(which) + 3, vector.dtype)
    for j in range(0, len(which), 4):
        a, b, c, d = _four(which, j)
        column_a, column_b, column_c, column_d = columns[a], columns[b], columns[c], columns[d]
        mean_a, mean_b, mean_c, mean_d = means[a], means[b], means[c], means[d]
        dot_a = dot_b = dot_c = dot_d = vector.dtype.type(0)
        for i in range(len(vector)):
            dot_a += np.conj(column_a[i] - mean_a) * vector[i]
            dot_b += np.conj(column_b[i] - mean_b) * vector[i]
            dot_c += np.conj(column_c[i] - mean_c) * vector[i]
            dot_d += np.conj(column_d[i] - mean_d) * vector[i]
        products[j], products[j + 1], products[j + 2], products[j + 3] = dot_a, dot_b, dot_c, dot_d
    return products[: len(which)]


@kernel
def combine(columns: Array, means: Array, which: Array, factors: Array, out: Array) -> None:
    """Add the centred columns `which`, each times its factor, to `out` (N,)."""
    padded = np.zeros(len(which) + 3, factors.dtype)
    for j in range(len(which)):
        padded[j] = factors[j]
    for j in range(0, len(which), 4):
        a, b, c, d = _four(which, j)
        column_a, column_b, column_c, column_d = columns[a], columns[b], columns[c], columns[d]
        mean_a, mean_b, mean_c, mean_d = means[a], means[b], means[c], means[d]
        x_a, x_b, x_c, x_d = padded[j], padded[j + 1], padded[j + 2], padded[j + 3]
        for i in range(len(out)):
            out[i] += (
                x_a * (column_a[i] - mean_a)
                + x_b * (column_b[i] - mean_b)
                + x_c * (column_c[i] - mean_c)
                + x_d * (column_d[i] - mean_d)
            )


@kernel
def extract(columns: Array, means: Array, which: Array, scales: Array, out: Array) -> None:
    """Write the centred columns `which`, each times its scale, into the rows of `out` (len(which), N)."""
    for j in range(len(which)):
        column, mean, scale, into = columns[which[j]], means[which[j]], scales[j], out[j]
        for i in range(len(into)):
            into[i] = (column[i] - mean) * scale


@kernel
def transpose(rows: Array, which: Array, out: Array) -> None:
    """Copy the columns `which` of a row-major block (N, K) into the rows of `out` (len(which), N).

    It takes eight rows at a time, so that each write fills a cache line.
    """
    for top in range(0, len(rows), 8):
        bottom = min(top + 8, len(rows))
        for j in range(len(which)):
            k = np.uint64(which[j])
            for i in range(np.uint64(top), np.uint64(bottom)):
                out[j, i] = rows[i, k]


@kernel
def shorten(columns: Array, out: Array, scales: Array) -> None:
    """Write sixteen-bit copies of single-precision columns, and their scales: out[k] is about scales[k] columns[k]."""
    for k in range(len(columns)):
        column, into, bits, largest = columns[k], out[k], columns[k].view(np.int32), np.zeros(1, np.int32)
        peak = np.int32(0)
        for i in range(len(bits)):  # magnitudes order as their bits do, and an integer maximum vectorises
            peak = max(peak, np.int32(bits[i] & 0x7FFFFFFF))
        largest[0] = peak
        scales[k] = scale = np.float32(_LARGEST_SHORT) / largest.view(np.float32)[0]
        for i in range(len(into)):
            into[i] = np.int32(np.rint(column[i] * scale))


@kernel
def survey(columns: Array, means: Array, vector: Array, gradient: Array, norms: Array) -> None:
    """Write each real, centred column's product with `vector` (N,), and its squared norm, in one pass."""
    everything = np.arange(len(means))
    for j in range(0, len(means), 4):
        a, b, c, d = _four(everything, j)
        column_a, column_b, column_c, column_d = columns[a], columns[b], columns[c], columns[d]
        mean_a, mean_b, mean_c, mean_d = means[a], means[b], means[c], means[d]
        dot_a = dot_b = dot_c = dot_d = norm_a = norm_b = norm_c = norm_d = 0.0
        for i in range(len(vector)):
            entry_a, entry_b = column_a[i] - mean_a, column_b[i] - mean_b
            entry_c, entry_d = column_c[i] - mean_c, column_d[i] - mean_d
            dot_a, norm_a = dot_a + entry_a * vector[i], norm_a + entry_a * entry_a
            dot_b, norm_b = dot_b + entry_b * vector[i], norm_b + entry_b * entry_b
            dot_c, norm_c = dot_c + entry_c * vector[i], norm_c + entry_c * entry_c
            dot_d, norm_d = dot_d + entry_d * vector[i], norm_d + entry_d * entry_d
        gradient[a], gradient[b], gradient[c], gradient[d] = dot_a, dot_b, dot_c, dot_d
        norms[a], norms[b], norms[c], norms[d] = norm_a, norm_b, norm_c, norm_d


@kernel
def survey_rows(rows: Array, means: Array, vector: Array, gradient: Array, norms: Array) -> None:
    """Do as `survey` for a row-major block (N, K). `gradient` (K,) and `norms` (K,) must start at zero."""
    for i in range(len(vector)):
        row, weight = rows[i], vector[i]
        for k in range(len(means)):
            entry = row[k] - means[k]
            gradient[k] += entry * weight
            norms[k] += entry * entry
