"""The accelerated method: Nesterov's momentum on the precoders V, where Q = V V^H.

On Q itself momentum would leave the positive semidefinite cone at once, since an optimal Q has low rank.
"""

import numpy as np

from distspca.mimo.backhaul.messages import NOT_SENT
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.maths.packing import factors, pack
from distspca.mimo.maths.waterfilling import adjoint
from distspca.mimo.model.covariances import Transmitters
from distspca.protocol import State, stored


class PushedIterate(Iterate):
    """A base station's iterate under momentum. `factors` are those of its last response."""

    cells: Transmitters | None = None

    def aim(self, response: np.ndarray, beta: float) -> np.ndarray:
        """Return Y Y^H, scaled into the budget, for Y = V + beta (V - the last V)."""
        cells = self.cells
        assert cells is not None
        last, V = self.factors, factors(cells.unpack(response), min(cells.direct.shape[2:]))
        self.factors = V
        if last is None or not beta:
            return response
        left, _, right = np.linalg.svd(adjoint(last) @ V)  # a factor is free up to a rotation: take the nearest
        Y = V + beta * (V - last @ (left @ right))
        pushed = response + pack(Y @ adjoint(Y) - V @ adjoint(V))
        return np.asarray(pushed * cells.sharing.shrinkage(pushed @ cells.identity)[:, None])


def iterate_at(point: np.ndarray, cells: Transmitters, is_accelerated: bool) -> Iterate:
    """Return a base station's iterate at this point, with momentum if the method is accelerated."""
    return PushedIterate(point, NOT_SENT, cells=cells) if is_accelerated else Iterate(point, NOT_SENT)


class Momentum(State):
    """The coordinator's schedule of the momentum.

    `run` counts the whole steps that went well. After a failure comes a plain update.
    """

    run: float = stored("run", default=0.0)
    has_failed: bool = stored("has_failed", default=False)

    @property
    def beta(self) -> float:
        """The next update's momentum, n / (n + 3) after n good steps."""
        return 0.0 if self.has_failed else self.run / (self.run + 3)

    def learn(self, gamma: float, gain: float, slope: float) -> None:
        """Update the count from the step taken, what it gained, and the slope towards the plain response."""
        # A gain below the slope means that plain steps would do: momentum then only overshoots.
        self.run = self.run + 1 if gamma == 1 and (gain >= slope or not self.beta) else self.run // 2
        self.has_failed = gamma < 1
