"""A one-byte copy of a real dense block, made in the pass that finds its first gradient and its norms.

Column k is units[k] codes[k], give or take a vector of length errors[k]. The unit comes from the first rows, and the
error is measured over all of them: an unlucky unit loosens the bound, but cannot break it.
"""

import numpy as np

from distspca.net.kernels.compiling import kernel

Array = np.ndarray
_SAMPLE = 128  # rows from which a column's standard deviation is estimated
_UNITS_PER_DEVIATION = 127 / 5  # a byte then spans five standard deviations each way
_QUANTA = 4096  # levels of a vector, and products in a partial sum: 127 x 4096 x 4096 is below 2^31
# Room for single precision: in the sum of squared misses, as a whole and for each term, and in each miss itself.
_SUM_MARGIN, _SUM_ROUNDING, _MISS_ROUNDING = 1.02, 2e-7, 1e-4
_MOST_ROWS = 4e6  # with more, a sum in single precision loses too much to bound anything


class Sketch:
    """Estimates products with a centred block from its one-byte copy, with a bound on the error of each."""

    def __init__(self, data: Array, by_rows: bool, means: Array, vector: Array) -> None:
        """Make the copy, and in the same pass find `gradient` = A^T vector (K,) and the squared `norms` (K,).

        `data` is (N, K) if `by_rows`, and otherwise (K, N). `means` is (K,), and `vector` is (N,).
        """
        self._by_rows, self._codes = by_rows, np.empty(data.shape, np.int8)
        self.gradient, self.norms, scales = np.zeros((3, len(means)))
        misses = np.zeros(len(means), np.float32)
        survey = _survey_rows if by_rows else _survey
        survey(data, means, vector, self.gradient, self.norms, scales, self._codes, misses)
        self._units = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)
        with np.errstate(all="ignore"):
            missed = np.sqrt(misses * (_SUM_MARGIN + _SUM_ROUNDING * len(vector)), dtype=float)
            errors = self._units * (missed + _MISS_ROUNDING * len(vector) ** 0.5)
            is_useful = (scales > 0) & (errors < np.sqrt(self.norms)) & (len(vector) < _MOST_ROWS)
            self._units, self._errors = self._units * is_useful, np.where(is_useful, errors, np.sqrt(self.norms))

    def correlate(self, vector: Array) -> tuple[Array, Array]:
        """Return an estimate of A^T vector (K,), and a bound (K,) on each entry's error."""
        quantum = abs(vector).max() / _QUANTA
        rounded, products = np.rint(vector / quantum), np.zeros(len(self._units))
        (_correlate_rows if self._by_rows else _correlate)(self._codes, rounded.astype(np.int16), products)
        lost = np.linalg.norm(vector - quantum * rounded)
        bounds = self._errors * np.linalg.norm(vector) + (np.sqrt(self.norms) + self._errors) * lost
        return quantum * self._units * products, bounds


@kernel
def _code(scaled: np.float32) -> np.float32:
    """Return the nearest whole number from -127 to 127."""
    code = np.rint(scaled)
    code = code if code < np.float32(127) else np.float32(127)
    return code if code > np.float32(-127) else np.float32(-127)


@kernel
def _scale(sample: Array, mean: float) -> float:
    """Return the factor that turns a centred column into its codes, or 0 if the sample is constant."""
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
    """Write each column's product with `vector`, squared norm, scale, codes, and sum of squared coding errors."""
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
    """Do as `_survey` for a row-major block (N, K). `gradient`, `norms` and `misses` must start at zero."""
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
    """Add codes (K, N) times `vector` (N,) to `out`, exactly: no sum of _QUANTA such products overflows 32 bits."""
    for k in range(len(codes)):
        for top in range(0, len(vector), _QUANTA):
            part, weights, total = codes[k, top : top + _QUANTA], vector[top : top + _QUANTA], np.int32(0)
            for i in range(len(part)):
                total = np.int32(total + np.int32(np.int32(part[i]) * np.int32(weights[i])))
            out[k] += total


@kernel
def _correlate_rows(codes: Array, vector: Array, out: Array) -> None:
    """Do as `_correlate` for codes (N, K)."""
    for top in range(0, len(vector), _QUANTA):
        totals = np.zeros(len(out), np.int32)
        for i in range(top, min(top + _QUANTA, len(vector))):
            row, weight = codes[i], np.int32(vector[i])
            for k in range(len(out)):
                totals[k] += np.int32(row[k]) * weight
        for k in range(len(out)):
            out[k] += totals[k]
