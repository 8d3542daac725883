"""How values travel: as flat, typed, read-only arrays."""

from math import prod

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

DTYPES = tuple(map(np.dtype, ("f8", "c16", "f4", "c8", "i8", "i4", "u1")))
DTYPE_CODES = {dtype: code for code, dtype in enumerate(DTYPES)}


def freeze(payload: ArrayLike) -> np.ndarray:
    """A flat copy that neither sender nor receiver can change."""
    array = np.asarray(payload)
    if array.dtype not in DTYPE_CODES:
        raise TypeError(f"a payload cannot have dtype {array.dtype}; use one of {', '.join(map(str, DTYPES))}")
    return np.frombuffer(array.tobytes(), array.dtype)


def as_payload(raw: bytes) -> np.ndarray:
    return np.frombuffer(raw, np.uint8)


def varint(value: int) -> bytes:
    """A whole number that is not negative, at seven bits a byte."""
    digits = bytearray()
    while value > 127:
        digits.append(value & 127 | 128)
        value >>= 7
    return bytes([*digits, value])


class Reader:
    """Takes a payload apart, from the front."""

    def __init__(self, payload: np.ndarray) -> None:
        self._raw = payload.view(np.uint8).data
        self._at = 0

    @property
    def is_done(self) -> bool:
        return self._at == len(self._raw)

    def take(self, count: int) -> bytes:
        self._at += count
        return bytes(self._raw[self._at - count : self._at])

    def array(self, dtype: DTypeLike, shape: tuple[int, ...]) -> np.ndarray:
        values = np.frombuffer(self._raw, dtype, prod(shape), self._at)
        self._at += values.nbytes
        return values.reshape(shape)

    def varint(self) -> int:
        value = shift = 0
        while True:
            digit = self._raw[self._at]
            self._at += 1
            value |= (digit & 127) << shift
            if digit < 128:
                return value
            shift += 7


def pack_hermitian(matrices: np.ndarray) -> np.ndarray:
    """(..., n, n) Hermitian matrices as (..., n^2) reals. Inner products are preserved."""
    reals: np.ndarray = matrices.real + matrices.imag
    return reals.reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def unpack_hermitian(reals: np.ndarray) -> np.ndarray:
    """Undo `pack_hermitian`: the symmetric part is real, the antisymmetric part imaginary."""
    size = round(reals.shape[-1] ** 0.5)
    square = reals.reshape(*reals.shape[:-1], size, size)
    matrices: np.ndarray = square * (0.5 + 0.5j) + square.swapaxes(-1, -2) * (0.5 - 0.5j)
    return matrices
