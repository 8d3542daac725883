"""A user's Hermitian matrices, one on each carrier, as one row of reals; and covariances as precoders.

The packing is that of `protocol.pack_hermitian`, with the F carriers end to end.
"""

from math import isqrt

import numpy as np

from distspca.mimo.maths.lapack import eigh

_HALF_UP, _HALF_DOWN = np.array(0.5 + 0.5j), np.array(0.5 - 0.5j)  # NumPy would convert a number on every call


def pack(matrices: np.ndarray) -> np.ndarray:
    """Turn Hermitian matrices, (..., F, n, n), into rows of reals, (..., F n^2). Inner products are kept."""
    shape = matrices.shape
    reals: np.ndarray = matrices.real + matrices.imag
    return reals.reshape((*shape[:-3], shape[-3] * shape[-1] ** 2))


def unpack(rows: np.ndarray, carriers: int) -> np.ndarray:
    """Undo `pack`: the symmetric part of a square of reals is the real part, and the rest the imaginary part."""
    size = isqrt(rows.shape[-1] // carriers)
    square = rows.reshape((*rows.shape[:-1], carriers, size, size)).astype(complex)
    matrices: np.ndarray = square * _HALF_UP + (square * _HALF_DOWN).swapaxes(-1, -2)
    return matrices


def factors(covariances: np.ndarray, columns: int | None = None) -> np.ndarray:
    """Return the V, (..., M, columns), with V V^H nearest to Q. Its columns are orthogonal, the strongest first."""
    values, vectors = eigh(covariances)
    precoders: np.ndarray = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1][..., :columns]
    return precoders
