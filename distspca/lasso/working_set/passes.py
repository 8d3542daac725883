"""Compiled passes over a dense block, in double precision and centred on the fly.

Column-major data comes as `columns`, of shape (K, N); row-major data as `rows`, of shape (N, K).
"""

from typing import Any

import numpy as np

from distspca.lasso.compiling import kernel

Array = np.ndarray


@kernel
def survey(columns: Array, means: Array, vector: Array, gradient: Array, norms: Array, sketch: Any) -> None:
    """The gradient, the squared norms and a one-byte sketch of a real block, in one pass over memory.

    `sketch` is (codes, units, errors): column k is units[k] codes[k], give or take a vector of length errors[k].
    """
    codes, units, errors = sketch
    rows, largest = len(vector), np.float32(127)
    for k in range(len(columns)):
        column, mean, dot, norm = columns[k], means[k], 0.0, 0.0
        for i in range(rows):
            entry = column[i] - mean
            dot += entry * vector[i]
            norm += entry * entry
        gradient[k], norms[k] = dot, norm
        units[k] = 4.5 / 127 * np.sqrt(norm / rows)  # codes span 4.5 times the root mean square
        into, scale, error = codes[k], 1 / units[k] if units[k] > 0 else 0.0, np.float32(0)
        for i in range(rows):
            scaled = np.float32((column[i] - mean) * scale)
            code = np.rint(scaled)
            code = code if code < largest else largest
            code = code if code > -largest else -largest
            into[i] = np.int32(code)
            error += (scaled - code) * (scaled - code)
        errors[k] = units[k] * (1.01 * np.sqrt(error) + 1e-4 * np.sqrt(rows))  # with room for this sum's rounding


@kernel
def correlate_codes(codes: Array, vector: Array, out: Array) -> None:
    """Exact integer products of the sketch with a vector of entries up to 4096."""
    for k in range(len(codes)):
        column, total = codes[k], 0
        for top in range(0, len(vector), 4096):  # no sum of this many overflows 32 bits
            part, weights, partial = column[top : top + 4096], vector[top : top + 4096], np.int32(0)
            for i in range(len(part)):
                partial = np.int32(partial + np.int32(np.int32(part[i]) * np.int32(weights[i])))
            total += int(partial)
        out[k] = total


@kernel
def correlate(columns: Array, means: Array, which: Array, vector: Array, gradient: Array) -> None:
    for k in which:
        column, mean, total = columns[k], means[k], vector.dtype.type(0)
        for i in range(len(vector)):
            total += np.conj(column[i] - mean) * vector[i]
        gradient[k] = total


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
def combine_from_rows(rows: Array, means: Array, which: Array, factors: Array, out: Array) -> None:
    offsets = means[which]
    for i in range(len(out)):
        row, total = rows[i], out.dtype.type(0)
        for j in range(len(which)):
            total += factors[j] * (row[np.uint64(which[j])] - offsets[j])
        out[i] = total


@kernel
def extract_from_rows(rows: Array, means: Array, which: Array, scales: Array, out: Array) -> None:
    """Sixteen rows at a time, so that each write fills a cache line."""
    for top in range(0, len(rows), 16):
        bottom = min(top + 16, len(rows))
        for j in range(len(which)):
            k, mean, scale = np.uint64(which[j]), means[which[j]], scales[j]
            for i in range(np.uint64(top), np.uint64(bottom)):
                out[j, i] = (rows[i, k] - mean) * scale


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
