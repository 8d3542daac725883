"""The codecs for arrays of real or complex numbers. Each array begins with the precision at which it was coded."""

from math import inf, prod
from numbers import Integral

import numpy as np

from distspca.errors import InputError
from distspca.net import codecs
from distspca.net.codecs import reals
from distspca.net.codecs.reals import EXACT, SINGLE
from distspca.net.messages.payloads import Reader, varint
from distspca.net.state import State, stored

FEWEST_BITS, MOST_BITS_ON_A_GRID = 3, 16
_LARGEST_CODED = 1e300  # beyond that a change could overflow
_REAL = np.dtype(float)


def checked_bits(bits: object) -> int:
    """Return a user's `bits` as an int, or refuse a precision that no codec has."""
    if not isinstance(bits, Integral) or int(bits) not in (EXACT, SINGLE, *range(FEWEST_BITS, MOST_BITS_ON_A_GRID + 1)):
        raise InputError(f"bits must be {EXACT}, {SINGLE}, or {FEWEST_BITS} to {MOST_BITS_ON_A_GRID}; got {bits!r}")
    return int(bits)


def _finer(bits: int, extra: int) -> int:
    """Return the precision that is `extra` bits finer than `bits`.

    It stops at the finest grid. From there the next is single precision, which this never exceeds unless `bits` does.
    """
    if not extra or bits + extra <= MOST_BITS_ON_A_GRID:
        return bits + extra
    return max(bits, MOST_BITS_ON_A_GRID if bits < MOST_BITS_ON_A_GRID else SINGLE)


class Precision(State):
    """The bits a real entry at which a node now sends. Its codecs share one, so that it can be raised."""

    bits: int = stored("bits")

    def plus(self, extra: int) -> int:
        """Return the precision that is `extra` bits finer than the present one."""
        return _finer(self.bits, extra)

    def refine(self, extra: int) -> bool:
        """Raise the precision by `extra` bits, or from single to exact. Return False if it stays as it is."""
        before = self.bits
        self.bits = EXACT if before >= SINGLE else self.plus(extra)
        return self.bits != before


class Rounded(State):
    """A codec that quantises each array by itself, at `extra_bits` more than `precision`.

    A receiver that `follows` takes over the sender's precision, and so answers in kind. `is_sparse` is passed to
    `reals.encode`.
    """

    precision: Precision
    extra_bits: int = 0
    follows: bool = False
    is_sparse: bool = False

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        flat = _flat(values)
        is_tame = codecs.grid.largest_magnitude(flat) < _LARGEST_CODED
        bits = self.precision.bits if is_tame else EXACT  # a diverging run must still say so
        coded, decoded = self._encode(flat, _finer(bits, self.extra_bits))
        return bytes([bits]) + coded, _shaped(decoded, values.shape, values.dtype)

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        bits = reader.byte()
        if self.follows:
            self.precision.bits = bits
        count = prod(shape) * (2 if dtype.kind == "c" else 1)
        return _shaped(self._decode(reader, count, _finer(bits, self.extra_bits)), shape, dtype)

    def _encode(self, values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
        return reals.encode(values, bits, self.is_sparse)

    def _decode(self, reader: Reader, count: int, bits: int) -> np.ndarray:
        return reals.decode(reader, count, bits)


class Differential(Rounded):
    """Differential quantisation: a codec that sends the change from the last decoded value, which both ends keep.

    For a quantity that settles, the error shrinks with the changes, so any accuracy is within reach. Entry k is coded
    in `units[k]`, which both ends must have to the bit. With `keeps_zeros`, an entry that has become zero arrives as
    exactly zero.
    """

    units: np.ndarray | None = None
    keeps_zeros: bool = False
    last: np.ndarray | None = stored("last", default=None)

    def _encode(self, values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
        if bits == EXACT:
            coded, self.last = reals.encode(values, bits)
            return coded, self.last
        last, zeroed = self._last(len(values)), b""
        if self.keeps_zeros:
            last, gaps = last.copy(), np.empty(len(values), np.int64)
            count = codecs.grid.take_zeros(values, last, gaps)
            zeroed = varint(count) + codecs.integers.encode(gaps[:count])
        change = values - last
        if self.units is not None:
            change /= self.units
        coded, change = reals.encode(change, bits, self.is_sparse)
        return zeroed + coded, self._move(last, change)

    def _decode(self, reader: Reader, count: int, bits: int) -> np.ndarray:
        if bits == EXACT:
            self.last = reals.decode(reader, count, bits)
            return self.last
        last = self._last(count)
        if self.keeps_zeros and len(gaps := codecs.integers.decode(reader, reader.varint())):
            last = last.copy()
            last[gaps.cumsum()] = 0
        return self._move(last, reals.decode(reader, count, bits))

    def _last(self, count: int) -> np.ndarray:
        """Return the last decoded value, or zeros at first, after a change of length, or if it was not finite."""
        if self.last is None or len(self.last) != count or codecs.grid.largest_magnitude(self.last) == inf:
            return np.zeros(count)
        return self.last

    def _move(self, last: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Add the decoded change to `last`, and keep and return the sum.

        The sum overwrites `change`, since the node may still hold the last value.
        """
        if self.units is not None:
            change *= self.units
        change += last
        self.last = change
        return change


def _flat(values: np.ndarray) -> np.ndarray:
    """Return an array as a contiguous vector of float64, with the two parts of a complex entry side by side."""
    if values.dtype is _REAL:
        return values.ravel()
    return np.ascontiguousarray(values, np.result_type(values.dtype, float)).reshape(-1).view(float)


def _shaped(flat: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Undo `_flat`. The array is read-only."""
    if dtype is not _REAL:
        flat = flat.view(complex if dtype.kind == "c" else float).astype(dtype, copy=False)
    values = flat.reshape(shape)
    values.setflags(write=False)
    return values
