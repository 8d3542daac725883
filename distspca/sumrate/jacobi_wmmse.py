"""Decomposition #2 of Scutari et al.: their Algorithm 1 on (38), the weighted mean squared errors.

`wmmse` finds the receivers U, then the weights W for those, then the precoders V for both: Gauss-Seidel.
Here all three respond to the same iterate, and each moves a step gamma towards its response.
"""

import numpy as np

from distspca.mimo.backhaul.messages import NOT_SENT
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.maths.packing import pack
from distspca.mimo.maths.waterfilling import adjoint, from_modes
from distspca.mimo.model.cells import Batch, Selection
from distspca.mimo.model.channels import InterferenceChannel
from distspca.protocol import stored
from distspca.sumrate.antennas import AntennaCells, Evaluation
from distspca.sumrate.method import Method, SumRatePrices


class JacobiIterate(Iterate):
    """An iterate that also holds the receivers U, (users, F, N, M), and the weights W, (users, F, M, M).

    `factors` are V. `gamma` is the step of the present update.
    """

    U: np.ndarray | None = stored("receivers", default=None)
    W: np.ndarray | None = stored("error_weights", default=None)
    gamma: float = 1.0

    def forget_receivers(self) -> None:
        """Drop U and W, so that the next prices are the true ones."""
        self.U = self.W = None


class JacobiCells(AntennaCells):
    """The `SumRateCells` of `jacobi-wmmse`. It reads and moves the U and W of its `iterate`."""

    def __init__(
        self, batch: Batch, outgoing: np.ndarray, channel: InterferenceChannel, method: Method, iterate: JacobiIterate
    ) -> None:
        super().__init__(batch, outgoing, channel, method)
        self._iterate = iterate

    def prices(self, here: Evaluation, anchor: Evaluation) -> SumRatePrices:
        """Return w U W U^H for each user, from the U and W that are held."""
        U, W = self._held(here)
        return SumRatePrices(self.weights[:, None] * pack(U @ W @ adjoint(U)), NOT_SENT)

    def respond(
        self,
        iterate: Iterate,
        here: Evaluation,
        anchor: Evaluation,
        prices: SumRatePrices,
        price: np.ndarray,
        users: Selection,
    ) -> np.ndarray:
        """Return V V^H after the step, which is taken here because it is linear in V and not in Q."""
        (U, W), V, held = self._held(here), self._precoders(iterate), self._iterate
        levels, basis = self._error_modes(price, self.prices(here, anchor).matrix)
        target = self.weights[:, None, None, None] * adjoint(self.direct @ basis) @ U @ W
        held.U = U + held.gamma * (self._best_receivers(here, V) - U)
        held.W = W + held.gamma * (self._best_weights(U, V) - W)
        held.factors = V = V + held.gamma * (self._within_budget(levels, basis, target) - V)
        return pack(V @ adjoint(V))

    def _held(self, here: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Return U and W. At a start, and after a check, they are the best for V."""
        held = self._iterate
        if held.factors is None or held.U is None or held.W is None:
            V = self._precoders(held)
            held.U = self._best_receivers(here, V)
            held.W = self._best_weights(held.U, V)
        return held.U, held.W

    def _best_receivers(self, here: Evaluation, V: np.ndarray) -> np.ndarray:
        """Return the receivers of least mean squared error, S^-1 H V."""
        U: np.ndarray = from_modes(here.reception.modes, 1 / (1 + here.reception.gains)) @ self.direct @ V
        return U

    def _best_weights(self, U: np.ndarray, V: np.ndarray) -> np.ndarray:
        """Return the inverse of the error matrix E = (I - U^H H V)(I - U^H H V)^H + U^H R U."""
        miss = np.eye(V.shape[-1]) - adjoint(U) @ self.direct @ V
        R = self.unpack(self._iterate.interference) + self._noise
        W = np.linalg.inv(miss @ adjoint(miss) + adjoint(U) @ R @ U)
        return np.asarray((W + adjoint(W)) / 2)
