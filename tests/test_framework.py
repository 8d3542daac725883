import asyncio

import cvxpy
import numpy as np
import pytest
from support import lasso_gap, regression

from distspca import InputError, framework, lasso
from distspca.core.steps import bisect_minimiser

STEPS = ["exact", "successive", "constant", framework.Diminishing(0.01, 0.3), framework.DiminishingRatio(first=0.3)]


def least_squares(A, b, join=np.asarray, split=np.asarray):
    return lambda x: np.linalg.norm(A @ join(x) - b) ** 2 / 2, lambda x: split(A.conj().T @ (A @ join(x) - b))


@pytest.mark.parametrize(("minimiser", "step"), [(0.3, 0.3), (1.7, 1.0), (-0.5, 0.0)])
def test_the_exact_line_search_is_not_reversed(minimiser, step):
    assert bisect_minimiser(lambda gamma: gamma - minimiser) == pytest.approx(step, abs=1e-9)


def test_the_diminishing_rules():
    line = framework.Line(-1.0, previous=0.5, updates=4)
    assert asyncio.run(framework.Diminishing(0.1).choose(line)) == 0.5 * (1 - 0.05)
    assert asyncio.run(framework.DiminishingRatio(lambda t: 1 / t, lambda t: t).choose(line)) == 0.75 / 5


@pytest.mark.parametrize("step", STEPS, ids=lambda rule: rule if isinstance(rule, str) else type(rule).__name__)
@pytest.mark.parametrize("schedule", ["jacobi", "gauss-seidel"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_proximal_gradient_on_blocks(step, schedule, is_complex):
    A, b, mu = regression(30, 12, is_complex=is_complex)
    result = framework.minimize(
        *least_squares(A, b, np.concatenate, lambda whole: np.split(whole, 3)),
        [np.zeros(4, A.dtype)] * 3,
        framework.proximal_gradient(lambda v, t: framework.soft_threshold(v, t * mu), 0.02),
        convex=lambda x: mu * abs(np.concatenate(x)).sum(),
        step=step,
        schedule=schedule,
        tol=1e-12,
    )
    assert result.status == "converged" and result.traffic is None
    assert lasso_gap(A, b, mu, np.concatenate(result.x)) < 1e-4


def test_the_constrained_cases_match_cvxpy():
    A, b, _ = regression(30, 6, seed=2)
    x = cvxpy.Variable(6)
    optimum = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(A @ x - b) / 2), [cvxpy.norm(x) <= 0.02]).solve()
    for response in (
        framework.gradient_projection(lambda v: v * min(1, 0.02 / np.linalg.norm(v))),
        framework.conditional_gradient(lambda g: -0.02 * g / np.linalg.norm(g)),
    ):
        assert framework.minimize(*least_squares(A, b), np.zeros(6), response).objective == pytest.approx(
            optimum, rel=1e-6
        )


def test_with_a_concave_part_it_is_stela_for_capped_l1():
    A, b, mu = regression()
    norms = (A**2).sum(axis=0)
    result = framework.minimize(
        *least_squares(A, b),
        np.zeros(70),
        lambda at: framework.soft_threshold(norms * at.current - at.gradient, mu) / norms,
        convex=lambda x: mu * abs(x).sum(),
        concave=(lambda x: mu * np.maximum(abs(x) - 0.5, 0).sum(), lambda x: mu * np.sign(x) * (abs(x) > 0.5)),
        step="exact",
        tol=0,
        max_iter=15,
    )
    built_in = lasso.solve(A, b, mu, penalty="capped-l1", theta=0.5, tol=0, max_iter=15)
    np.testing.assert_allclose(result.history["objective"], built_in.history["objective"], rtol=1e-7)


def test_inexact_responses_and_wrong_ones():
    A, b, _ = regression(30, 6)
    random, asked = np.random.default_rng(0), []

    def sloppy(at):
        asked.append(at.accuracy)
        return at.current - 0.02 * at.gradient + at.accuracy * random.uniform(-0.4, 0.4, 6)

    result = framework.minimize(
        *least_squares(A, b), np.zeros(6), sloppy, accuracy=lambda t: 0.1 / (t + 1) ** 2, tol=1e-14
    )
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-6)
    assert asked[0] == 0.1 and asked[-1] == 0
    assert (
        framework.minimize(*least_squares(A, b), np.zeros(6), lambda at: at.current + at.gradient).status == "stalled"
    )
    with pytest.raises(InputError, match="best response has shape"):
        framework.minimize(*least_squares(A, b), np.zeros(6), lambda at: [1, 2])


@pytest.mark.parametrize(("scale", "offset", "length"), [(1e-14, 0, 0.02), (1, 1e13, 0.02), (1, 0, 1e-14)])
def test_the_verdict_does_not_depend_on_scale_offset_or_step(scale, offset, length):
    A, b, _ = regression(30, 6)
    f, gradient = least_squares(A, b)
    result = framework.minimize(
        lambda x: scale * f(x) + offset,
        lambda x: scale * gradient(x),
        np.zeros(6),
        framework.gradient_projection(lambda v: v, length / scale),
        step="exact",
        max_iter=200,
    )
    is_solved = np.allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-3)
    assert (result.status == "converged") == is_solved == (length == 0.02)


def test_a_start_at_the_answer_is_recognised():
    A, b, _ = regression(30, 6)
    response = framework.gradient_projection(lambda v: v, 0.02)
    result = framework.minimize(*least_squares(A, b), np.linalg.lstsq(A, b)[0] + 1e-9, response)
    assert (result.status, result.iterations) == ("converged", 0)
