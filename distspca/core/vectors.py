"""Small operations on real or complex vectors."""

from hashlib import sha256

import numpy as np


def soft_threshold(values: np.ndarray, thresholds: np.ndarray | float) -> np.ndarray:
    """Shrink each magnitude by its threshold, to zero at most. Real or complex."""
    return np.sign(values) * np.maximum(abs(values) - thresholds, 0) + 0.0  # adding zero turns -0.0 into 0.0


def inner(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second).real)


def digest(values: np.ndarray) -> str:
    """Stands for an array among a result's parameters."""
    return "sha256:" + sha256(values.tobytes()).hexdigest()[:16]
