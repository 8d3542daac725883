"""Rounding a vector to a grid that contains zero, and the other passes over a vector that each coded message needs.

The spacing travels as a *code*: a floating-point number with four bits of mantissa, which every machine makes exactly.
"""

from math import frexp, inf, ldexp, sqrt

import numpy as np
from numba import types

from distspca.net.codecs.integers import LARGEST
from distspca.net.kernels.compiling import exact_helper, exact_kernel, vector_of

# A normal variable on a grid whose spacing is its standard deviation has 2.05 bits. We allow 2.25, for the histogram.
# This is 2^2.25, written out because `pow` may round differently on another machine.
_GAUSSIAN_LEVELS = 4.756828460010884
_FINEST = 1e-300  # so that the spacing is never zero or subnormal
_REALS = vector_of(types.float64)


@exact_helper
def spacing(code: int) -> float:
    """Return the grid's spacing for a code: its low four bits are the mantissa, and the rest is the exponent."""
    return ldexp(16.0 + code % 16, int(code // 16 - 5))


@exact_kernel(_REALS)
def largest_magnitude(values: np.ndarray) -> float:
    """Return the largest absolute value, or infinity if any entry is NaN."""
    largest, has_nan = 0.0, False
    for value in values:
        largest = abs(value) if abs(value) > largest else largest
        has_nan |= value != value
    return inf if has_nan else largest


@exact_kernel(_REALS, types.int64, types.int64[::1], types.float64[::1])
def round_to(values: np.ndarray, bits: int, numbers: np.ndarray, rounded: np.ndarray) -> int:
    """Round `values` to a grid, and return the code of its spacing.

    `numbers` is filled with the multiples of the spacing, and `rounded` with their values. The spacing is the share of
    the root mean square at which normal entries cost `bits` each.
    """
    largest = largest_magnitude(values)
    if largest == inf:
        raise ValueError("only finite numbers can be rounded to a grid")
    root_mean_square = 0.0
    if largest:
        squares = 0.0
        for value in values:
            squares += (value / largest) * (value / largest)
        root_mean_square = largest * sqrt(squares / len(values))
    wanted = max(root_mean_square * ldexp(_GAUSSIAN_LEVELS, -bits), 2 * largest / LARGEST, _FINEST)
    fraction, exponent = frexp(wanted)
    code = 16 * exponent + int(np.rint(32 * fraction)) - 16
    step = spacing(code)
    for place in range(len(values)):
        numbers[place] = np.rint(values[place] / step)
        rounded[place] = step * numbers[place]
    return code


@exact_kernel(_REALS, types.float64[::1], types.int64[::1])
def take_zeros(values: np.ndarray, last: np.ndarray, gaps: np.ndarray) -> int:
    """Zero `last` where `values` has become zero, and return the number of those places.

    `gaps` is filled with the differences between their indices.
    """
    count = before = 0
    for place in range(len(values)):
        if values[place] == 0 and last[place] != 0:
            last[place], gaps[count] = 0, place - before
            count, before = count + 1, place
    return count
