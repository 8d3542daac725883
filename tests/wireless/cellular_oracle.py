"""Rates, objectives and KKT residuals of a cellular network, from their definitions. Nothing here is distspca's."""

import numpy as np


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def network(seed, serving, rx=2, tx=3, carriers=None, spread=1.5):
    """Random channels whose cross links are weaker by up to `spread` powers of ten in amplitude."""
    random, users, stations = np.random.default_rng(seed), len(serving), max(serving) + 1
    shape = (users, stations, rx, tx, carriers or 1)
    amplitudes = 10 ** -random.uniform(0.3, spread, (users, stations))
    amplitudes[np.arange(users), serving] = 2
    H = (random.standard_normal(shape) + 1j * random.standard_normal(shape)) * amplitudes[..., None, None, None]
    return H if carriers else H[..., 0]


def rates(H, Q, serving, noise=1.0):
    H = np.moveaxis(H if H.ndim == 5 else H[..., None], 4, 2)[:, serving] / np.sqrt(noise)
    heard = H @ np.reshape(Q, (len(H), H.shape[2], H.shape[-1], -1)) @ adjoint(H)
    everything, own = np.eye(H.shape[3]) + heard.sum(axis=1), np.einsum("kk...->k...", heard)
    return (np.linalg.slogdet(everything)[1] - np.linalg.slogdet(everything - own)[1]).sum(axis=1)


def powers(Q, serving, stations):
    return np.bincount(serving, np.einsum("k...ii->k...", np.asarray(Q)).real.reshape(len(Q), -1).sum(axis=1), stations)


def objective(H, Q, serving, kind, weights=1.0, noise=1.0, circuit_power=16.0, rho=2.6, rate_cost=0.0, **_):
    r, stations = rates(H, Q, serving, noise), H.shape[1]
    drawn = circuit_power + rho * powers(Q, serving, stations) + np.bincount(serving, rate_cost * r**2, stations)
    worth = np.bincount(serving, weights * r, stations)
    return {"sum": worth.sum(), "gee": worth.sum() / drawn.sum(), "see": (worth / drawn).sum()}[kind]


def further_gain(H, result, serving, kind, power, **model):
    """The share of the objective that L-BFGS gains on the precoders, from the result, by finite differences."""
    from scipy.optimize import minimize

    shape, stations = result.V.shape, H.shape[1]
    unit = abs(result.V).max()

    def loss(reals):
        V = unit * reals.view(complex).reshape(shape)
        Q = V @ adjoint(V)
        excess = np.maximum(powers(Q, serving, stations) / power, 1)[serving]
        return -objective(H, Q / excess.reshape(-1, *[1] * (Q.ndim - 1)), serving, kind, **model) / result.objective

    start = np.ascontiguousarray(result.V / unit).reshape(-1).view(float)
    return loss(start) - minimize(loss, start, method="L-BFGS-B", options={"maxiter": 3, "maxls": 4}).fun


def assert_true_and_stationary(H, result, serving, kind, power, min_rate=0.0, **model):
    assert result.status == "converged"
    true = rates(H, result.Q, serving, model.get("noise", 1.0))
    np.testing.assert_allclose(result.rates, true, rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(result.objective, objective(H, result.Q, serving, kind, **model), rtol=1e-10)
    np.testing.assert_allclose(result.V @ adjoint(result.V), result.Q, atol=1e-9 * power)
    assert (powers(result.Q, serving, H.shape[1]) <= power * (1 + 1e-9)).all()
    assert (true >= np.multiply(min_rate, 1 - 1e-9) - 1e-12).all()
    if not np.any(min_rate):
        assert further_gain(H, result, serving, kind, power, **model) < 1e-6
