"""Small operations on real or complex vectors."""

from hashlib import sha256

import numpy as np


def soft_threshold(values: np.ndarray, thresholds: np.ndarray | float) -> np.ndarray:
    """Shrink each magnitude by its threshold, to zero at most: sign(v) max(|v| - t, 0).

    Parameters
    ----------
    values : ndarray
        Real or complex, of any shape.
    thresholds : float or ndarray
        Not negative: one for all, or one for each.

    Returns
    -------
    ndarray
        Of the shape of `values`.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca.framework import soft_threshold
    >>> soft_threshold(np.array([3.0, -0.5, -2.0]), 1.0).tolist()
    [2.0, 0.0, -1.0]
    """
    shrunk: np.ndarray = np.sign(values) * np.maximum(abs(values) - thresholds, 0.0) + 0.0  # turns -0.0 into 0.0
    return shrunk


def inner(first: np.ndarray, second: np.ndarray) -> float:
    """Return the real inner product Re <first, second> of two real or complex arrays of the same size."""
    return float(np.vdot(first, second).real)


def digest(values: np.ndarray) -> str:
    """Return a short hash of an array's bytes, which stands for it among a result's parameters."""
    return "sha256:" + sha256(values.tobytes()).hexdigest()[:16]
