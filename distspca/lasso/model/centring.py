"""Centring, which takes an unpenalised intercept out of the problem."""

from dataclasses import dataclass

import numpy as np

CONSTANT = 1e-14  # a column whose spread is below this share of its mean differs from a constant only by rounding


@dataclass(frozen=True)
class Intercept:
    """The column u that the intercept multiplies, with |u|^2 = N. Centring a vector v leaves v - u (u . v) / N.

    u is all ones, unless each row has been scaled by the root of its sample weight: then it is those `roots` (N,).
    """

    roots: np.ndarray | None = None

    def dot(self, vector: np.ndarray) -> complex:
        """Return u . vector, for a vector (N,)."""
        total: complex = vector.sum() if self.roots is None else self.roots @ vector
        return total

    def times(self, mean: complex | np.ndarray) -> complex | np.ndarray:
        """Return u times `mean`. If u is all ones, that is left to broadcasting."""
        return mean if self.roots is None else self.roots * mean

    def centred(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector (N,) less its projection on u."""
        return np.asarray(vector - self.times(self.dot(vector) / len(vector)))

    def centre_gram(self, gram: np.ndarray) -> None:
        """Turn A A^H (N, N) into that of the centred A, in place."""
        if self.roots is None:
            gram -= gram.mean(axis=0)
            gram -= gram.mean(axis=1)[:, None]
        else:
            gram -= np.outer(self.roots, self.roots @ gram / len(gram))
            gram -= np.outer(gram @ self.roots / len(gram), self.roots)

    @property
    def for_kernels(self) -> np.ndarray:
        """`roots` as compiled loops take them: empty if all are ones."""
        return np.zeros(0) if self.roots is None else self.roots


ONES = Intercept()
