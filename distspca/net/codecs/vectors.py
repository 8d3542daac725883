"""The codecs for arrays of real or complex numbers. Each array begins with the precision at which it was coded."""

from math import prod
from numbers import Integral

import numpy as np

from distspca.errors import InputError
from distspca.net.codecs import integers, reals
from distspca.net.codecs.reals import EXACT, SINGLE
from distspca.net.payloads import Reader, varint
from distspca.net.state import State, stored

FEWEST_BITS, MOST_BITS_ON_A_GRID = 3, 16


def checked_bits(bits: object) -> int:
    if not isinstance(bits, Integral) or int(bits) not in (EXACT, SINGLE, *range(FEWEST_BITS, MOST_BITS_ON_A_GRID + 1)):
        raise InputError(f"bits must be {EXACT}, {SINGLE}, or {FEWEST_BITS} to {MOST_BITS_ON_A_GRID}; got {bits!r}")
    return int(bits)


class Precision(State):
    """The bits a real entry at which a node now sends. Its codecs share one, so that it can be raised."""

    bits: int = stored("bits")

    def plus(self, extra: int) -> int:
        """Beyond the finest grid comes single precision, and then double."""
        if not extra or self.bits + extra <= MOST_BITS_ON_A_GRID:
            return self.bits + extra
        return max(self.bits, MOST_BITS_ON_A_GRID if self.bits < MOST_BITS_ON_A_GRID else SINGLE)

    def refine(self, extra: int) -> bool:
        """False if it is exact already."""
        before = self.bits
        self.bits = EXACT if before >= SINGLE else self.plus(extra)
        return self.bits != before


class Rounded(State):
    """Each array by itself, at `extra_bits` more than `precision`.

    A receiver that `follows` takes over the sender's precision, and so answers in kind. `is_sparse` is for `reals`.
    """

    precision: Precision
    extra_bits: int = 0
    follows: bool = False
    is_sparse: bool = False

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        flat = np.ascontiguousarray(values, np.result_type(values.dtype, float)).reshape(-1).view(float)
        bits = self.precision.bits if (abs(flat) < 1e300).all() else EXACT  # a diverging run must still say so
        coded, decoded = self._encode(flat, Precision(bits).plus(self.extra_bits))
        return bytes([bits]) + coded, _shaped(decoded, values.shape, values.dtype)

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        (bits,) = reader.take(1)
        if self.follows:
            self.precision.bits = bits
        count = prod(shape) * (2 if dtype.kind == "c" else 1)
        return _shaped(self._decode(reader, count, Precision(bits).plus(self.extra_bits)), shape, dtype)

    def _encode(self, values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
        return reals.encode(values, bits, self.is_sparse)

    def _decode(self, reader: Reader, count: int, bits: int) -> np.ndarray:
        return reals.decode(reader, count, bits)


class Changes(Rounded):
    """For a quantity that settles: its change from the last decoded value, which both ends keep.

    The error then shrinks with the changes, so any accuracy is within reach. Entry k is coded in `units[k]`, which
    both ends must have to the bit. With `keeps_zeros`, an entry that has become zero arrives as exactly zero.
    """

    units: np.ndarray | float = 1.0
    keeps_zeros: bool = False
    last: np.ndarray | None = stored("last", default=None)

    def _encode(self, values: np.ndarray, bits: int) -> tuple[bytes, np.ndarray]:
        if bits == EXACT:
            coded, self.last = reals.encode(values, bits)
            return coded, self.last
        last, zeroed = self._last(len(values)), b""
        if self.keeps_zeros:
            places = np.flatnonzero((values == 0) & (last != 0))
            last[places] = 0
            zeroed = varint(len(places)) + integers.encode(np.diff(places, prepend=0))
        coded, change = reals.encode((values - last) / self.units, bits, self.is_sparse)
        self.last = last + change * self.units
        return zeroed + coded, self.last

    def _decode(self, reader: Reader, count: int, bits: int) -> np.ndarray:
        if bits == EXACT:
            self.last = reals.decode(reader, count, bits)
            return self.last
        last = self._last(count)
        if self.keeps_zeros:
            last[integers.decode(reader, reader.varint()).cumsum()] = 0
        last += reals.decode(reader, count, bits) * self.units
        self.last = last
        return last

    def _last(self, count: int) -> np.ndarray:
        """A copy. After a change of length, or a value that was not finite, it starts again from zero."""
        is_usable = self.last is not None and len(self.last) == count and np.isfinite(self.last).all()
        return np.array(self.last) if is_usable else np.zeros(count)


def _shaped(flat: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    values = flat.view(complex if dtype.kind == "c" else float).astype(dtype, copy=False).reshape(shape)
    values.flags.writeable = False
    return values
