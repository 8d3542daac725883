"""Jacobi WMMSE, against the textbook's formulas written out."""

import numpy as np
import pytest
from scipy.optimize import brentq

from distspca import InputError, ee, sumrate

WEIGHTS, POWER = np.array([1.0, 2.0, 0.7]), 2.0


def textbook(H, steps):
    K, _, N, M = H.shape

    def covariance(k, V):
        return np.eye(N) + sum(h @ v @ (h @ v).conj().T for h, v in zip(H[k], V))

    def receiver(k, V):
        return np.linalg.solve(covariance(k, V), H[k, k] @ V[k])

    def weight(k, U, V):
        through = U[k].conj().T @ H[k, k] @ V[k]
        return np.linalg.inv(np.eye(M) - through - through.conj().T + U[k].conj().T @ covariance(k, V) @ U[k])

    def precoder(k, U, W):
        A = sum(WEIGHTS[j] * H[j, k].conj().T @ U[j] @ W[j] @ U[j].conj().T @ H[j, k] for j in range(K))

        def beams(mu):
            return np.linalg.solve(A + mu * np.eye(M), WEIGHTS[k] * H[k, k].conj().T @ U[k] @ W[k])

        if np.linalg.norm(beams(0)) ** 2 <= POWER:
            return beams(0)
        return beams(brentq(lambda mu: np.linalg.norm(beams(mu)) ** 2 - POWER, 0, 100, xtol=1e-14))

    V = np.array([np.sqrt(POWER / M) * np.eye(M)] * K)
    U = np.array([receiver(k, V) for k in range(K)])
    W = np.array([weight(k, U, V) for k in range(K)])
    for step in steps:
        responses = zip(*((receiver(k, V), weight(k, U, V), precoder(k, U, W)) for k in range(K)))
        U, W, V = (old + step * (np.array(new) - old) for old, new in zip((U, W, V), responses))
    return V @ V.conj().swapaxes(1, 2)


@pytest.mark.parametrize("flow", ["cran", "per-bs", "relay"])
def test_the_steps_are_the_textbooks_and_the_traffic_is_wmmses(flow):
    H, steps = sumrate.symmetric_channels(3, 2, 3), [0.9]
    while len(steps) < 6:
        steps.append(steps[-1] * (1 - 0.1 * steps[-1]))
    model = {"power": POWER, "weights": WEIGHTS, "tol": 0, "max_iter": 6, "flow": flow}
    result = sumrate.solve(H, method="jacobi-wmmse", step_size=0.9, step_decay=0.1, **model)
    np.testing.assert_allclose(result.Q, textbook(H, steps), atol=1e-8)
    assert result.traffic.total == sumrate.solve(H, method="wmmse", **model).traffic.total
    if flow == "per-bs":
        K, N = 3, 2
        update = result.traffic.phases["iterate"]
        assert (update.messages, update.bytes) == (6 * 2 * K * K, 6 * 8 * (2 * K * (K - 1) * N * N + 2 * K))


@pytest.mark.parametrize("stop", ["change", "stationary"])
def test_it_does_not_stop_at_the_second_update_which_moves_nothing(stop):
    H = sumrate.symmetric_channels(3, distance=3)
    result = sumrate.solve(H, method="jacobi-wmmse", step="constant", step_size=1, stop=stop)
    assert result.history["objective"][2] == pytest.approx(result.history["objective"][1], abs=1e-9)
    assert result.status == "converged" and result.objective == pytest.approx(sumrate.solve(H).objective, rel=1e-6)


def test_a_short_step_is_not_taken_for_a_stationary_point():
    result = sumrate.solve(sumrate.symmetric_channels(3), method="jacobi-wmmse", step_size=1e-10, max_iter=5)
    assert result.status == "max_iter" and result.details["rounds"]["check"] > 0


@pytest.mark.parametrize(
    "data",
    [
        {"gains": sumrate.multicarrier_gains(3, 4)},
        {"H": ee.hexagonal_channels(3, 2, 2), "starts": 2},
        {"H": sumrate.symmetric_channels(4, 1, 3, distance=3)[:, :2], "serving": [0, 1, 0, 1]},
    ],
    ids=["carriers", "starts", "cells"],
)
def test_it_ends_where_wmmse_does(data):
    jacobi, gauss_seidel = (sumrate.solve(**data, method=name) for name in ("jacobi-wmmse", "wmmse"))
    assert jacobi.status == "converged" and jacobi.objective == pytest.approx(gauss_seidel.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "words"), [({"step": "successive"}, "no line search"), ({"bits": 8, "flow": "per-bs"}, "exact prices")]
)
def test_what_it_cannot_do_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        sumrate.solve(sumrate.symmetric_channels(3), method="jacobi-wmmse", **options)
