"""What the central processor knows of an iterate, and what a method does with it."""

from abc import ABC, abstractmethod
from dataclasses import field
from typing import NamedTuple

import numpy as np

from distspca.lasso.model.certificate import NO_SUMS, Sums
from distspca.lasso.model.penalty import Penalty
from distspca.protocol import State, stored


class Iterate(State):
    """The central processor's x (K,), its residual A x - b (N,) and its gradient A^H (A x - b) (K,).

    `norms` (K,) are the squared column norms d(A^H A). The last gradient also gives `to_best_response` (K,), which is
    B x - x, and the `sums` of the certificate.
    """

    penalty: Penalty
    norms: np.ndarray
    gradient: np.ndarray
    x: np.ndarray = stored("x")
    residual: np.ndarray = stored("residual")
    to_best_response: np.ndarray = field(init=False)
    sums: Sums = NO_SUMS

    def take_gradient(self, gradient: np.ndarray) -> None:
        """Note the gradient (K,) that has arrived, and work out what follows from it."""
        if self.penalty.scale is None:  # a ratio is a share of max |A^H b|, and at x = 0 the gradient is -A^H b
            self.penalty.scale = self.penalty.peak(gradient)
        self.gradient = gradient
        best_response = self.penalty.best_response(self.x, self.linearised_gradient, self.norms)  # (48), (49)
        self.to_best_response = best_response - self.x
        self.sums = Sums.of(self.penalty, self.x, gradient, self.norms, self.to_best_response)

    @property
    def linearised_gradient(self) -> np.ndarray:
        """The gradient (K,), plus that of the penalty's concave part at x."""
        return self.penalty.linearised(self.x, self.gradient)


class Move(NamedTuple):
    """The change of x, and A times that: the change of the residual."""

    of_x: np.ndarray
    of_residual: np.ndarray


class Restartable(State):
    """The state of a method, which may remember earlier iterates."""

    def restart(self, at: Iterate) -> None:
        """Forget earlier iterates: x or the problem has been replaced."""


class Method(Restartable, ABC):
    """The central processor's computing in one update of Fig. 5. It sends nothing, and leaves the iterate alone."""

    def origin(self, at: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """Return the point (K,) from which the direction starts, and its residual (N,)."""
        return at.x, at.residual

    @abstractmethod
    def direction(self, at: Iterate) -> np.ndarray:
        """Return the direction D (K,) that the local processors are to multiply: S1.4 and S1.5."""

    @abstractmethod
    async def move(self, at: Iterate, direction: np.ndarray, product: np.ndarray) -> Move:
        """Return how far to go, given `product` = A D (N,): S2.4. It is a coroutine only because step rules are."""
