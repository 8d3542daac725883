"""The broadcast channel's best response with a proximal term."""

import cvxpy
import numpy as np
import pytest

from distspca import InputError, bc


@pytest.mark.parametrize("tau", [1e-5, 0.1, 10])
def test_a_whole_step_solves_the_regularised_problem(tau):
    H = [bc.random_channels(1, 3, rx, seed=rx)[0] for rx in (2, 3, 4)]
    options = {"step": "constant", "step_size": 1, "tol": 0, "proximal": tau}
    before, after = (bc.solve(H, max_iter=count, **options).Q for count in (1, 2))
    X = [cvxpy.Variable(Q.shape, hermitian=True) for Q in before]
    received = np.eye(3) + sum(h @ Q @ h.conj().T for h, Q in zip(H, before))
    terms = [
        cvxpy.log_det(received + h @ (x - Q) @ h.conj().T)
        - tau / 2 * (cvxpy.sum_squares(cvxpy.real(x - Q)) + cvxpy.sum_squares(cvxpy.imag(x - Q)))
        for h, Q, x in zip(H, before, X)
    ]
    constraints = [*(x >> 0 for x in X), sum(cvxpy.real(cvxpy.trace(x)) for x in X) <= 10]
    cvxpy.Problem(cvxpy.Maximize(sum(terms)), constraints).solve(solver="CLARABEL")
    for ours, x in zip(after, X):
        np.testing.assert_allclose(ours, x.value, atol=2e-3)


@pytest.mark.parametrize(("power", "tau"), [(10, 1e-5), (10, 0.1), (1e-6, 1e-5), (1e6, 1e-12)])
def test_the_capacity_and_the_counts(power, tau):
    K, M, N = 4, 3, 2
    H = bc.random_channels(K, M, N)
    result = bc.solve(H, power=power, proximal=tau)
    assert result.status == "converged" and result.powers.sum() == pytest.approx(power, rel=1e-12)
    assert result.objective == pytest.approx(bc.solve(H, power=power).objective, rel=1e-6)
    updates, prices = result.iterations, result.details["rounds"]["price"]
    assert prices >= updates > 0
    counts = result.traffic.phases["iterate"]
    assert counts.messages == K * (4 * updates + 2 + 2 * prices)
    assert counts.bytes == 8 * K * ((updates + 1) * (M * M + N + 2) + updates * (1 + M * M) + 3 * prices)
    plain = bc.solve(H, power=power, tol=0, max_iter=updates)
    assert result.traffic.total.rounds == plain.traffic.total.rounds + 2 * prices


def test_a_negative_weight_is_refused():
    with pytest.raises(InputError, match="proximal"):
        bc.solve(bc.random_channels(), proximal=-1)
