"""The accelerated method's response under a rate cost.

The paper linearises g(r_j) in Q_k. Under a heavy cost every rate sits where more of it is worth almost nothing, so that
linear term says that rates may move freely, and may even pay for jamming a user whose rate is too high. The line search
then undoes nearly all of each step. This surrogate has the same gradient, and so the same stationary points, but is
curved where the objective is: in the user's own rate, and towards the users that it interferes with.
"""

import numpy as np

from distspca.ee.maths import Approximation, Linearisation, Surrogate
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.maths.budget import Sharing
from distspca.mimo.maths.packing import factors, pack
from distspca.mimo.maths.waterfilling import Saturation, adjoint, from_modes, log_det_plus_identity, waterfill_together
from distspca.mimo.model.cells import ALL, Selection
from distspca.mimo.model.covariances import dots
from distspca.mimo.search.momentum import PushedIterate
from distspca.protocol import stored

# Multiples of the true curvatures, as all cells move at once and momentum needs whole steps. Found by trial.
_OWN, _OTHERS, _JAMMING = 4, 8, 4
_SHORT_STEP = 1 / 8


class DampedIterate(PushedIterate):
    """With minimum rates the paper's surrogate serves until a line search is cut short. Every node sees that step."""

    is_damped: bool = stored("is_damped", default=False)

    def begin_at(self, point: np.ndarray) -> None:
        super().begin_at(point)
        self.is_damped = False


def learn_from_step(iterate: Iterate) -> None:
    """Switch to the damped surrogate if the last line search was cut short."""
    if isinstance(iterate, DampedIterate) and 0 < iterate.step <= _SHORT_STEP:
        iterate.is_damped = True


def surrogate_of(approximation: Approximation, iterate: Iterate, gee: float, lambdas: np.ndarray) -> Surrogate:
    """Return the surrogate for an update with minimum rates, at this GEE and these multipliers, (K,)."""
    if isinstance(iterate, DampedIterate) and iterate.is_damped:
        return DampedSurrogate(approximation, gee, lambdas)
    return Surrogate(approximation)


def damped_response(approximation: Approximation, gee: float = 0.0) -> np.ndarray:
    """Return the best response of the damped surrogate, (users, V), where there are no minimum rates."""
    return DampedSurrogate(approximation, gee).best_response(approximation.linearise(gee))


class DampedSurrogate(Surrogate):
    """In place of its rate a user has that of an enlarged channel, A = G^H G + D / u, less the extra gradient."""

    def __init__(self, approximation: Approximation, gee: float, lambdas: np.ndarray | float = 0.0) -> None:
        super().__init__(approximation)
        cells, here, model = self.cells, self.here, self.cells.model
        G = here.reception.whitened
        self._stand_ins = model.stand_ins[cells.batch.users] / (1 if model.is_global else here.drawn)
        u = approximation.linearise(gee).u + self._stand_ins

        # The other users' curvatures would need a message, so the user's own stands in for them.
        curvature = approximation.per_watt(gee) * model.rate_cost.curvatures(cells.sites, here.reception.rates)
        D = _OTHERS * curvature[:, None] * approximation.cross_prices.weighted_by_harm(here.Q)
        D += _JAMMING * approximation.price_of(np.maximum(-approximation.rate_weights(gee) - lambdas, 0))
        self._enlarged = enlarged = adjoint(factors(adjoint(G) @ G + cells.unpack(D / u[:, None])))

        gains, modes = np.linalg.eigh(enlarged @ cells.unpack(here.Q) @ adjoint(enlarged))
        gains = np.maximum(gains, 0)
        self._gradient = pack(from_modes(adjoint(enlarged) @ modes, 1 / (1 + gains)))
        self._rates = np.log1p(gains).sum(axis=(1, 2))
        self._curvature = _OWN * curvature

    def best_response(self, terms: Linearisation, users: Selection = ALL, sharing: Sharing | None = None) -> np.ndarray:
        sharing = sharing or self.cells.sharing
        u = terms.u + self._stand_ins[users]
        B = terms.B + u[:, None] * self._gradient[users] - terms.u[:, None] * self.here.reception.rate_gradient[users]
        B = self.cells.price_matrices(B, u, sharing, users)
        saturation = Saturation(self._curvature[users], self._rates[users])
        return pack(waterfill_together(self._enlarged[users], u, B, sharing, saturation))

    def rate_gains(self, response: np.ndarray, users: Selection = ALL) -> np.ndarray:
        extra_gradient = self._gradient[users] - self.here.reception.rate_gradient[users]
        return np.asarray(self._enlarged_gains(response, users) - dots(extra_gradient, response - self.here.Q[users]))

    def gains(self, terms: Linearisation, response: np.ndarray, rate_gains: np.ndarray) -> np.ndarray:
        enlarged_gains = self._enlarged_gains(response, ALL)
        below_tangent = dots(self._gradient, response - self.here.Q) - enlarged_gains
        damping = self._curvature * enlarged_gains**2 / 2 + self._stand_ins * below_tangent
        return np.asarray(super().gains(terms, response, rate_gains) - damping)

    def _enlarged_gains(self, response: np.ndarray, users: Selection) -> np.ndarray:
        received = self._enlarged[users] @ self.cells.unpack(response) @ adjoint(self._enlarged[users])
        return np.asarray(log_det_plus_identity(received).sum(axis=1) - self._rates[users])
