"""A one-byte copy of a real dense block, made in the pass that finds its first gradient and its norms.

Column k is units[k] codes[k], give or take a vector of length errors[k]. The unit comes from the first rows, and the
error is measured over all of them: an unlucky unit loosens the bound, but cannot break it.
"""

import numpy as np

from distspca.net.kernels.compiling import kernel

Array = np.ndarray
_SAMPLE, _UNITS_PER_DEVIATION, _QUANTA = 128, 127 / 5, 4096


class Sketch:
    def __init__(self, data: Array, by_rows: bool, means: Array, vector: Array) -> None:
        """`data` is (N, K) if `by_rows`, else (K, N)."""
        self._by_rows, self._codes = by_rows, np.empty(data.shape, np.int8)
        self.gradient, self.norms, scales = np.zeros((3, len(means)))
        misses = np.zeros(len(means), np.float32)
        (_survey_rows if by_rows else _survey)(
            data, means, vector, self.gradient, self.norms, scales, self._codes, misses
        )
        self._units = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)
        with np.errstate(all="ignore"):
            # With room for the rounding of that single-precision sum.
            errors = self._units * (
                np.sqrt(misses * (1.02 + 2e-7 * len(vector)), dtype=float) + 1e-4 * len(vector) ** 0.5
            )
            is_useful = (scales > 0) & (errors < np.sqrt(self.norms)) & (len(vector) < 4e6)
            self._units, self._errors = self._units * is_useful, np.where(is_useful, errors, np.sqrt(self.norms))

    def correlate(self, vector: Array) -> tuple[Array, Array]:
        """An estimate of A^T vector, and a bound on each entry's error."""
        quantum = abs(vector).max() / _QUANTA
        rounded, products = np.rint(vector / quantum), np.zeros(len(self._units))
        (_correlate_rows if self._by_rows else _correlate)(self._codes, rounded.astype(np.int16), products)
        lost = np.linalg.norm(vector - quantum * rounded)
        bounds = self._errors * np.linalg.norm(vector) + (np.sqrt(self.norms) + self._errors) * lost
        return quantum * self._units * products, bounds


@kernel
def _code(scaled: np.float32) -> np.float32:
    code = np.rint(scaled)
    code = code if code < np.float32(127) else np.float32(127)
    return code if code > np.float32(-127) else np.float32(-127)


@kernel
def _scale(sample: Array, mean: float) -> float:
    spread = 0.0
    for i in range(len(sample)):
        spread += (sample[i] - mean) * (sample[i] - mean)
    return _UNITS_PER_DEVIATION * np.sqrt(len(sample) / spread) if spread > 1e-300 else 0.0


@kernel
def _survey(
    columns: Array,
    means: Array,
    vector: Array,
    gradient: Array,
    norms: Array,
    scales: Array,
    codes: Array,
    misses: Array,
) -> None:
    for k in range(len(columns)):
        column, mean, into = columns[k], means[k], codes[k]
        scale, dot, norm, miss = _scale(column[:_SAMPLE], mean), 0.0, 0.0, np.float32(0)
        for i in range(len(vector)):
            entry = column[i] - mean
            scaled = np.float32(entry * scale)
            code = _code(scaled)
            into[i] = np.int32(code)
            dot, norm, miss = dot + entry * vector[i], norm + entry * entry, miss + (scaled - code) * (scaled - code)
        gradient[k], norms[k], scales[k], misses[k] = dot, norm, scale, miss


@kernel
def _survey_rows(
    rows: Array, means: Array, vector: Array, gradient: Array, norms: Array, scales: Array, codes: Array, misses: Array
) -> None:
    for k in range(len(means)):
        scales[k] = _scale(rows[:_SAMPLE, k], means[k])
    for i in range(len(vector)):
        row, weight, into = rows[i], vector[i], codes[i]
        for k in range(len(means)):
            entry = row[k] - means[k]
            scaled = np.float32(entry * scales[k])
            code = _code(scaled)
            into[k] = np.int32(code)
            gradient[k] += entry * weight
            norms[k] += entry * entry
            misses[k] += (scaled - code) * (scaled - code)


@kernel
def _correlate(codes: Array, vector: Array, out: Array) -> None:
    """Exact: no sum of _QUANTA such products overflows 32 bits."""
    for k in range(len(codes)):
        for top in range(0, len(vector), _QUANTA):
            part, weights, total = codes[k, top : top + _QUANTA], vector[top : top + _QUANTA], np.int32(0)
            for i in range(len(part)):
                total = np.int32(total + np.int32(np.int32(part[i]) * np.int32(weights[i])))
            out[k] += total


@kernel
def _correlate_rows(codes: Array, vector: Array, out: Array) -> None:
    for top in range(0, len(vector), _QUANTA):
        totals = np.zeros(len(out), np.int32)
        for i in range(top, min(top + _QUANTA, len(vector))):
            row, weight = codes[i], np.int32(vector[i])
            for k in range(len(out)):
                totals[k] += np.int32(row[k]) * weight
        for k in range(len(out)):
            out[k] += totals[k]
