"""How values travel: as flat, typed, read-only arrays."""

from collections.abc import Mapping
from math import prod
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

DTYPES = tuple(map(np.dtype, ("f8", "c16", "f4", "c8", "i8", "i4", "u1")))
DTYPE_CODES = {dtype: code for code, dtype in enumerate(DTYPES)}

Form = tuple[tuple[str, tuple[int, ...]], ...]  # the type and the shape of each array of a message


class Described(np.ndarray):
    """A payload whose envelope has the `form` of its message, or of each message in a bundle."""

    form: tuple[object, ...] | None = None


def described(payload: np.ndarray, form: object) -> Described:
    """Return the same bytes with this form on their envelope."""
    marked = payload.view(np.uint8).view(Described)
    marked.form = cast(tuple[object, ...] | None, form)
    return marked


def form_of(payload: np.ndarray) -> Form | None:
    """Return the form on a payload's envelope, if it has one."""
    return cast(Form | None, payload.form) if type(payload) is Described else None


def freeze(payload: ArrayLike) -> np.ndarray:
    """Return a flat copy that neither sender nor receiver can change."""
    array = np.asarray(payload)
    if array.dtype not in DTYPE_CODES:
        raise TypeError(f"a payload cannot have dtype {array.dtype}; use one of {', '.join(map(str, DTYPES))}")
    return np.frombuffer(array.tobytes(), array.dtype)


def as_payload(raw: bytes) -> np.ndarray:
    """Return these bytes as a read-only array, without a copy."""
    return np.frombuffer(raw, np.uint8)


def varint(value: int) -> bytes:
    """Write a whole number that is not negative, at seven bits a byte."""
    if value < 128:
        return bytes((value,))
    digits = bytearray()
    while value > 127:
        digits.append(value & 127 | 128)
        value >>= 7
    return bytes([*digits, value])


class Reader:
    """Takes a payload apart, from the front; a codec's `decode` is given one. What is left of it is `raw[at:]`."""

    def __init__(self, payload: np.ndarray) -> None:
        self.raw = payload if payload.itemsize == 1 else payload.view(np.uint8)
        self.at = 0
        self._view = self.raw.data  # faster to index than an array

    @property
    def is_done(self) -> bool:
        return self.at == len(self._view)

    def byte(self) -> int:
        """Read one byte."""
        self.at += 1
        return self._view[self.at - 1]

    def take(self, count: int) -> bytes:
        """Read this many bytes."""
        self.at += count
        return bytes(self._view[self.at - count : self.at])

    def short(self) -> int:
        """Read a signed whole number of two bytes."""
        self.at += 2
        return int.from_bytes(self._view[self.at - 2 : self.at], "little", signed=True)

    def array(self, dtype: DTypeLike, shape: tuple[int, ...]) -> np.ndarray:
        """Read an array of this type and shape, as its `tobytes` wrote it. It is read-only."""
        values = np.frombuffer(self._view, dtype, prod(shape), self.at)
        self.at += values.nbytes
        return values.reshape(shape)

    def varint(self) -> int:
        """Read what the function `varint` wrote."""
        value = shift = 0
        while True:
            digit = self.byte()
            value |= (digit & 127) << shift
            if digit < 128:
                return value
            shift += 7


def pack_hermitian(matrices: np.ndarray) -> np.ndarray:
    """Turn (..., n, n) Hermitian matrices into (..., n^2) reals, which is how they travel. Inner products are kept.

    Examples
    --------
    >>> import numpy as np
    >>> pack_hermitian(np.array([[1, 2 + 1j], [2 - 1j, 3]])).tolist()
    [1.0, 3.0, 1.0, 3.0]
    """
    reals: np.ndarray = matrices.real + matrices.imag
    return reals.reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def unpack_hermitian(reals: np.ndarray) -> np.ndarray:
    """Undo `pack_hermitian`: the symmetric part is real, the antisymmetric part imaginary.

    Examples
    --------
    >>> import numpy as np
    >>> unpack_hermitian(np.array([1.0, 3.0, 1.0, 3.0]))[0].tolist()
    [(1+0j), (2+1j)]
    """
    size = round(reals.shape[-1] ** 0.5)
    square = reals.reshape(*reals.shape[:-1], size, size)
    matrices: np.ndarray = square * (0.5 + 0.5j) + square.swapaxes(-1, -2) * (0.5 - 0.5j)
    return matrices


def bundle(parts: Mapping[int, np.ndarray], first: int) -> np.ndarray:
    """Join the payloads of several nodes, from `first` on: each follows its node's distance and its length."""
    pieces = []
    for member, payload in parts.items():
        pieces += [varint(member - first), varint(payload.nbytes), payload.tobytes()]
        first = member
    whole = as_payload(b"".join(pieces))
    if not any(type(part) is Described for part in parts.values()):
        return whole
    forms = tuple(map(form_of, parts.values()))
    return described(whole, forms if any(forms) else None)


def unbundle(payload: np.ndarray, first: int) -> dict[int, np.ndarray]:
    """Undo `bundle`."""
    reader, parts = Reader(payload), {}
    while not reader.is_done:
        first += reader.varint()
        parts[first] = as_payload(reader.take(reader.varint()))
    if type(payload) is Described and payload.form:
        return {member: described(part, form) for (member, part), form in zip(parts.items(), payload.form)}
    return parts
