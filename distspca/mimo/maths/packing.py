"""A user's Hermitian matrices, one on each carrier, as one row of reals; and covariances as precoders."""

import numpy as np

from distspca.net.messages.payloads import pack_hermitian, unpack_hermitian


def pack(matrices: np.ndarray) -> np.ndarray:
    """(..., F, n, n) as (..., F n^2)."""
    *rows, carriers, size, _ = matrices.shape
    return pack_hermitian(matrices).reshape(*rows, carriers * size**2)


def unpack(rows: np.ndarray, carriers: int) -> np.ndarray:
    return unpack_hermitian(rows.reshape(*rows.shape[:-1], carriers, rows.shape[-1] // carriers))


def factors(covariances: np.ndarray, columns: int | None = None) -> np.ndarray:
    """The V, (..., M, columns), with V V^H nearest to Q. Its columns are orthogonal, and the strongest comes first."""
    values, vectors = np.linalg.eigh(covariances)
    precoders: np.ndarray = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1][..., :columns]
    return precoders
