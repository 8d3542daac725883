"""What a protocol may ask of a local processor's part of A."""

from abc import ABC, abstractmethod

import numpy as np


class Operator(ABC):
    """A_p, of shape (N, K_p): the columns of A from `first_column` on, less their means if `centred`."""

    rows: int
    columns: int
    first_column: int
    centred: bool

    @property
    @abstractmethod
    def means(self) -> np.ndarray:
        """What centring takes from each column, of shape (K_p,); zeros if not `centred`."""

    @property
    @abstractmethod
    def norms(self) -> np.ndarray:
        """The squared column norms d(A_p^H A_p), of shape (K_p,)."""

    @abstractmethod
    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return A_p x: (K_p,) to (N,)."""

    @abstractmethod
    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        """Return A_p^H residual: (N,) to (K_p,)."""
