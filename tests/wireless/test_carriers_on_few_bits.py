"""A mask, a proximal weight and `dc` on a limited backhaul."""

import numpy as np
import pytest
from scipy.optimize import linprog

from distspca import sumrate

GAINS, WEIGHTS, MASK = 60 * sumrate.multicarrier_gains(3, 6, seed=1), np.array([1, 2, 0.5]), np.linspace(0.2, 0.9, 6)
GAINS[0, 2] = 0  # a link without a path carries no message


def sum_rate(p):
    received = 1 + np.einsum("kjn,jn->kn", GAINS, p)
    return WEIGHTS @ np.log(received / (received - np.einsum("kkn->kn", GAINS) * p)).sum(axis=1)


def kkt_residual(p, mask):
    """The most that a feasible move gains to first order, by a complex step and a linear program."""
    gradient = np.array([sum_rate(p + 1e-20j * each.reshape(p.shape)).imag * 1e20 for each in np.eye(p.size)])
    bounds = [(0, limit) for limit in np.tile(mask, 3)]
    return -linprog(-gradient, np.kron(np.eye(3), np.ones(6)), [2] * 3, bounds=bounds).fun - gradient @ p.ravel()


@pytest.mark.parametrize(
    "limits",
    [{"bits": 4, "flow": "per-bs"}, {"loss": 0.3, "bits": 8, "flow": "relay"}, {"neighbours": -5, "flow": "per-bs"}],
    ids=str,
)
@pytest.mark.parametrize(
    "options",
    [{"mask": MASK}, {"proximal": 0.3}, {"method": "dc"}, {"method": "dc", "mask": MASK, "step": "successive"}],
    ids=["mask", "proximal", "dc", "dc with a line search"],
)
def test_it_reaches_the_point_of_float64(options, limits):
    model = {"gains": GAINS, "weights": WEIGHTS, "power": 2} | options
    exact, result = sumrate.solve(**model), sumrate.solve(**model, **limits, max_iter=300)
    mask = options.get("mask", np.full(6, 2.0))
    assert result.status == "converged" and (result.p <= mask + 1e-12).all()
    assert result.objective == pytest.approx(sum_rate(result.p), rel=1e-10)
    assert result.objective == pytest.approx(exact.objective, rel=1e-6)
    assert kkt_residual(result.p, mask) < 1e-3 * result.objective
