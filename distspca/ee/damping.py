"""The accelerated method's response under a rate cost.

The paper linearises g(r_j) in Q_k. Under a heavy cost every rate sits where more of it is worth almost nothing, so that
linear term says that rates may move freely, and may even pay for jamming a user whose rate is too high. The line search
then undoes nearly all of each step. This response has the same gradient, and so the same stationary points, but is
curved where the objective is: in the user's own rate, and towards the users that it interferes with.
"""

import numpy as np

from distspca.ee.maths import Approximation
from distspca.mimo.packing import factors, pack
from distspca.mimo.waterfilling import Saturation, adjoint, from_modes, waterfill_together

# Multiples of the true curvatures, as all cells move at once and momentum needs whole steps. Found by trial.
_OWN, _OTHERS, _JAMMING = 4, 8, 4


def damped_response(approximation: Approximation, gee: float = 0.0) -> np.ndarray:
    """(users, V). It waterfills an enlarged channel, A = G^H G + D / u, whose extra gradient joins the price."""
    cells, here, model = approximation.cells, approximation.here, approximation.cells.model
    plain, G = approximation.linearise(gee), here.reception.whitened
    u = plain.u + model.stand_ins[cells.batch.users] / (1 if model.is_global else here.drawn)

    # The other users' curvatures would need a message, so the user's own stands in for them.
    curvature = approximation.per_watt(gee) * model.rate_cost.curvatures(cells.sites, here.reception.rates)
    D = _OTHERS * curvature[:, None] * approximation.cross_prices.weighted_by_harm(here.Q)
    D += _JAMMING * approximation.price_of(np.maximum(-approximation.rate_weights(gee), 0))
    enlarged = adjoint(factors(adjoint(G) @ G + cells.unpack(D / u[:, None])))

    gains, modes = np.linalg.eigh(enlarged @ cells.unpack(here.Q) @ adjoint(enlarged))
    gains = np.maximum(gains, 0)
    gradient = pack(from_modes(adjoint(enlarged) @ modes, 1 / (1 + gains)))
    B = plain.B + u[:, None] * gradient - plain.u[:, None] * here.reception.rate_gradient
    B = cells.without_padding(B, u / cells.sharing.spread(cells.sharing.budgets))
    saturation = Saturation(_OWN * curvature, np.log1p(gains).sum(axis=(1, 2)))
    return pack(waterfill_together(enlarged, u, B, cells.sharing, saturation))
