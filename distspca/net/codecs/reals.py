"""A vector of reals at a given precision: exact, single, or rounded to a grid and entropy coded."""

from math import frexp, ldexp, sqrt
from struct import Struct

import numpy as np

from distspca.net.codecs import integers
from distspca.net.payloads import Reader

EXACT, SINGLE = 64, 32
_SHORT, _DOUBLE = Struct("<h"), Struct("<d")
# A normal variable on a grid whose spacing is its standard deviation has 2.05 bits. The rest pays for the table.
_GAUSSIAN_BITS = 2.25
_DENSE, _NONZEROS, _ABOUT_A_BASE = 0, 1, 2


def encode(values: np.ndarray, bits: int, is_sparse: bool = False) -> tuple[bytes, np.ndarray]:
    """The bytes, and what they decode to. `values` is a vector of float64, and finite unless `bits` is EXACT.

    With `is_sparse` it looks for a value that many entries share: centring a sparse product makes its zeros one such.
    """
    base = _commonest(values) if is_sparse and bits != EXACT else 0.0
    if base:
        coded, decoded = _encode_about_zero(values - base, bits)
        return bytes([_ABOUT_A_BASE]) + _DOUBLE.pack(base) + coded, decoded + base
    return _encode_about_zero(values, bits)


def decode(reader: Reader, count: int, bits: int) -> np.ndarray:
    (form,) = reader.take(1)
    if form == _ABOUT_A_BASE:
        (base,) = _DOUBLE.unpack(reader.take(8))
        return np.asarray(decode(reader, count, bits) + base)
    if bits < SINGLE:
        return np.asarray(_spacing(*_SHORT.unpack(reader.take(2))) * integers.decode(reader, count))
    if form == _DENSE:
        return _read_floats(reader, count, bits)
    values, is_nonzero = np.zeros(count), integers.decode(reader, count) != 0
    values[is_nonzero] = _read_floats(reader, int(is_nonzero.sum()), bits)
    return values


def _encode_about_zero(values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
    if bits < SINGLE:
        coded, decoded = _on_a_grid(values, bits)
        return bytes([_DENSE]) + coded, decoded
    is_nonzero = values != 0
    zeros = len(values) - int(np.count_nonzero(is_nonzero))
    if zeros and len(places := integers.encode(is_nonzero.astype(np.int64))) < zeros * bits // 8:
        decoded = np.zeros(len(values))
        coded, decoded[is_nonzero] = _as_floats(values[is_nonzero], bits)
        return bytes([_NONZEROS]) + places + coded, decoded
    coded, decoded = _as_floats(values, bits)
    return bytes([_DENSE]) + coded, decoded


def _commonest(values: np.ndarray) -> float:
    """The median, if a good share of the entries equal it."""
    middle = float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) >= 16 else 0.0
    return middle if 4 * np.count_nonzero(values == middle) > len(values) else 0.0


def _on_a_grid(values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
    """The grid contains zero. Its spacing is the share of the root mean square at which normal entries cost `bits`."""
    largest = float(abs(values).max(initial=0))
    root_mean_square = largest * sqrt(np.square(values / largest).sum() / len(values)) if largest else 0.0
    wanted = max(root_mean_square * 2 ** (_GAUSSIAN_BITS - bits), 2 * largest / integers.LARGEST, 1e-300)
    fraction, exponent = frexp(wanted)
    code = 16 * exponent + round(32 * fraction) - 16
    numbers = np.rint(values / _spacing(code)).astype(np.int64)
    return _SHORT.pack(code) + integers.encode(numbers), _spacing(code) * numbers


def _spacing(code: int) -> float:
    """A floating-point number with four bits of mantissa, which every machine makes exactly."""
    exponent, mantissa = divmod(code, 16)
    return ldexp(16 + mantissa, exponent - 5)


def _as_floats(values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
    if bits == EXACT:
        return values.astype("<f8").tobytes(), values.copy()
    exponent = frexp(float(abs(values).max(initial=0)))[1]  # so that no scale of the data leaves float32's range
    singles = np.ldexp(values, -exponent).astype("<f4")
    return _SHORT.pack(exponent) + singles.tobytes(), np.ldexp(singles.astype(float), exponent)


def _read_floats(reader: Reader, count: int, bits: int) -> np.ndarray:
    if bits == EXACT:
        return reader.array("<f8", (count,)).astype(float)
    (exponent,) = _SHORT.unpack(reader.take(2))
    return np.asarray(np.ldexp(reader.array("<f4", (count,)).astype(float), exponent))
