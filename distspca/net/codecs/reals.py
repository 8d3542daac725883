"""A vector of reals at a given precision: exact, single, or rounded to a grid and entropy coded."""

from math import frexp
from struct import Struct

import numpy as np

from distspca.net import codecs
from distspca.net.messages.payloads import Reader

EXACT, SINGLE = 64, 32
_SHORT, _DOUBLE, _GRID_HEAD = Struct("<h"), Struct("<d"), Struct("<Bh")
_DENSE, _NONZEROS, _ABOUT_A_BASE = 0, 1, 2  # the first byte, which says what form follows
_FEWEST_FOR_A_BASE = 16  # entries; a shorter vector would seldom save the nine bytes that a base costs


def encode(values: np.ndarray, bits: int, is_sparse: bool = False) -> tuple[bytes, np.ndarray]:
    """Return the bytes of a vector at about `bits` an entry, and the values that they decode to.

    `values` is a contiguous vector of float64, finite unless `bits` is EXACT. With `is_sparse` it looks for a value
    that many entries share: centring a sparse product makes its zeros one such.
    """
    base = _commonest(values) if is_sparse and bits != EXACT else 0.0
    if base:
        coded, decoded = _encode_about_zero(values - base, bits)
        return bytes([_ABOUT_A_BASE]) + _DOUBLE.pack(base) + coded, decoded + base
    return _encode_about_zero(values, bits)


def decode(reader: Reader, count: int, bits: int) -> np.ndarray:
    """Read the `count` values that `encode` wrote with the same `bits`."""
    form = reader.byte()
    if form == _ABOUT_A_BASE:
        (base,) = _DOUBLE.unpack(reader.take(8))
        return np.asarray(decode(reader, count, bits) + base)
    if bits < SINGLE:
        spacing = codecs.grid.spacing(reader.short())
        return np.asarray(codecs.integers.decode(reader, count) * spacing)
    if form == _DENSE:
        return _read_floats(reader, count, bits)
    values, is_nonzero = np.zeros(count), codecs.integers.decode(reader, count) != 0
    values[is_nonzero] = _read_floats(reader, int(is_nonzero.sum()), bits)
    return values


def _encode_about_zero(values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
    """Do as `encode`, with no base: on a grid, or as floats, of which the zeros are left out if that is shorter."""
    if bits < SINGLE:
        numbers, decoded = np.empty(len(values), np.int64), np.empty(len(values))
        code = codecs.grid.round_to(values, bits, numbers, decoded)
        return _GRID_HEAD.pack(_DENSE, code) + codecs.integers.encode(numbers), decoded
    is_nonzero = values != 0
    zeros = len(values) - int(np.count_nonzero(is_nonzero))
    if zeros and len(places := codecs.integers.encode(is_nonzero.astype(np.int64))) < zeros * bits // 8:
        decoded = np.zeros(len(values))
        coded, decoded[is_nonzero] = _as_floats(values[is_nonzero], bits)
        return bytes([_NONZEROS]) + places + coded, decoded
    coded, decoded = _as_floats(values, bits)
    return bytes([_DENSE]) + coded, decoded


def _commonest(values: np.ndarray) -> float:
    """Return the median if over a quarter of the entries equal it, and else 0."""
    if len(values) < _FEWEST_FOR_A_BASE:
        return 0.0
    middle = float(np.partition(values, len(values) // 2)[len(values) // 2])
    return middle if 4 * np.count_nonzero(values == middle) > len(values) else 0.0


def _as_floats(values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
    """Return the bytes of the values as float64, or as float32 after a shared exponent, and what they decode to."""
    if bits == EXACT:
        return values.astype("<f8").tobytes(), values.copy()
    exponent = frexp(codecs.grid.largest_magnitude(values))[1]  # so that no scale of the data leaves float32's range
    singles = np.ldexp(values, -exponent).astype("<f4")
    return _SHORT.pack(exponent) + singles.tobytes(), np.ldexp(singles.astype(float), exponent)


def _read_floats(reader: Reader, count: int, bits: int) -> np.ndarray:
    """Read the `count` values that `_as_floats` wrote."""
    if bits == EXACT:
        return reader.array("<f8", (count,)).astype(float)
    exponent = reader.short()
    return np.asarray(np.ldexp(reader.array("<f4", (count,)).astype(float), exponent))
