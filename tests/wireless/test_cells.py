"""Several users a cell, carriers, momentum and starts."""

from itertools import product

import numpy as np
import pytest
from support import public_data
from wireless.cellular_oracle import assert_true_and_stationary, network, objective, rates

from distspca import InputError, ee, sumrate
from distspca.mimo.backhaul.flows import FLOWS
from distspca.mimo.maths.budget import Sharing
from distspca.mimo.maths.waterfilling import Saturation, adjoint, waterfill_together
from distspca.mimo.model.scenarios import complex_normal

SERVING = np.array([1, 0, 2, 0, 1, 1])
WEIGHTS = np.linspace(0.5, 2, 6)


def solve(H, kind, **options):
    return sumrate.solve(H, **options) if kind == "sum" else ee.solve(H, objective=kind, **options)


@pytest.mark.parametrize("carriers", [None, 2])
@pytest.mark.parametrize(
    ("kind", "method", "model"),
    [
        *product(["gee", "see"], ["spca", "accelerated"], [{}, {"rate_cost": 0.2}, {"min_rate": 1.5}]),
        *product(["sum"], ["sjbr", "accelerated", "wmmse", "gradient"], [{}]),
    ],
    ids=str,
)
def test_the_answer_is_stationary(kind, method, model, carriers):
    H, model = network(1, SERVING, carriers=carriers), model | {"power": 2.0, "weights": WEIGHTS}
    result = solve(H, kind, serving=SERVING, method=method, **model)
    assert_true_and_stationary(H, result, SERVING, kind, **model)
    assert result.Q.shape == (6, *[carriers] * bool(carriers), 3, 3) and result.powers.shape == (3,)
    if method != "wmmse":
        assert np.diff(result.history["objective"]).min() >= -1e-14 * result.objective


@pytest.mark.parametrize("kind", ["gee", "see"])
def test_floors_that_bind_give_the_point_of_slsqp(kind):
    from scipy.optimize import minimize

    serving = np.array([0, 1, 0])
    H = network(3, serving, rx=1, tx=2, carriers=2)
    floor = 4.0
    runs = [
        ee.solve(H, serving=serving, objective=kind, min_rate=floor, **options)
        for options in ({}, {"method": "accelerated"}, {"qos_method": "dual", "tol": 1e-7})
    ]

    def Q(reals):
        V = reals.view(complex).reshape(runs[0].V.shape)
        return V @ adjoint(V)

    best = minimize(
        lambda reals: -objective(H, Q(reals), serving, kind),
        1.05 * np.ascontiguousarray(runs[0].V).reshape(-1).view(float),
        constraints={"type": "ineq", "fun": lambda reals: rates(H, Q(reals), serving) - floor},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 300},
    )
    assert runs[0].rates.min() == pytest.approx(floor, rel=1e-5)
    assert [run.objective for run in runs] == pytest.approx([-best.fun] * 3, rel=1e-5)


@pytest.mark.parametrize("curvature", [0.0, 0.15])
def test_shared_waterfilling_agrees_with_cvxpy(curvature):
    cvxpy = pytest.importorskip("cvxpy")
    random, weights, before = np.random.default_rng(0), np.array([1.0, 2.0, 0.5]), np.array([1.0, 0.5, 2.0])
    G, half = complex_normal(random, 3, 2, 2, 2).real, complex_normal(random, 3, 2, 2, 2).real
    B, sharing = 0.1 * half @ adjoint(half) - 0.02 * np.eye(2), Sharing(np.array([1, 0, 1]), np.array([30.0, 2.0]))
    found = waterfill_together(G, weights, B, sharing, Saturation(np.full(3, curvature), before) if curvature else None)

    X = [[cvxpy.Variable((2, 2), PSD=True) for _ in range(2)] for _ in range(3)]
    r, spent = cvxpy.Variable(3), [cvxpy.trace(first + second) for first, second in X]
    limits = [spent[1] <= 30, spent[0] + spent[2] <= 2]
    limits += [r[k] <= sum(cvxpy.log_det(np.eye(2) + g @ x @ g.T) for g, x in zip(G[k], X[k])) for k in range(3)]
    cost = sum(cvxpy.trace(B[k, f] @ X[k][f]) for k, f in np.ndindex(3, 2))
    gain = weights @ r - curvature * cvxpy.sum_squares(r - before) / 2 - cost
    cvxpy.Problem(cvxpy.Maximize(gain), limits).solve(solver="CLARABEL")
    np.testing.assert_allclose(found, [[x.value for x in row] for row in X], atol=5e-3)


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("method", ["spca", "accelerated"])
def test_counts_equal_the_formulas(flow, method):
    K, L, F, N, M = 3, 6, 2, 2, 3
    result = ee.solve(network(0, SERVING, carriers=F), serving=SERVING, flow=flow, method=method, rate_cost=0.1)
    S, V, U, asked = F * N**2, F * M**2, result.iterations, result.details["rounds"]
    R, n = sum(asked.values()), 4 * asked["dinkelbach"] + asked["line_search"] + U
    fixed = K * n + L * (2 * asked["line_search"] + V + 2)
    expected = {
        "cran": (2 * K, 16 * K * L * F * N * M + 8 * L * V, 2),
        "per-bs": (
            2 * (U + 1) * K * (K - 1) + 2 * K * R + 3 * K,
            8 * ((K - 1) * L * (U + 1) * (2 * S + 1) + fixed),
            2 * (U + 1) + 2 * R + 3,
        ),
        "relay": (
            4 * (U + 1) * K + 2 * K * R + 3 * K,
            8 * (K * L * (U + 1) * (2 * S + 1) + fixed),
            4 * (U + 1) + 2 * R + 3,
        ),
    }
    assert tuple(vars(result.traffic.total).values()) == expected[flow]


def test_unequal_antennas_with_several_users():
    H, rx, tx = network(2, SERVING, rx=3), [1, 3, 2, 2, 1, 3], [3, 1, 2]
    nested = [[H[k, j, : rx[k], : tx[j]] for j in range(3)] for k in range(6)]
    for k, j in np.ndindex(6, 3):
        H[k, j, rx[k] :], H[k, j, :, tx[j] :] = 0, 0
    result = ee.solve(nested, serving=SERVING, flow="per-bs", bits=5, method="accelerated", rate_cost=0.1)
    Q = [np.pad(each, (0, 3 - len(each))) for each in result.Q]
    assert result.status == "converged" and [len(each) for each in result.V] == [tx[j] for j in SERVING]
    assert result.objective == pytest.approx(objective(H, np.array(Q), SERVING, "gee", rate_cost=0.1), rel=1e-10)


def test_gains_with_several_users_are_matrices_of_one_entry():
    H = network(4, SERVING, rx=1, tx=1, carriers=4)
    result = sumrate.solve(gains=abs(H[:, :, 0, 0]) ** 2, serving=SERVING)
    assert result.status == "converged" and result.p.shape == (6, 4)
    np.testing.assert_allclose(result.rates, rates(H, result.p[..., None, None], SERVING), atol=1e-10)


def test_attachment_and_its_notes():
    H = network(5, np.array([0, 2, 2, 0]), spread=3)
    with pytest.warns(UserWarning) as said:
        result = ee.solve(H, flow="per-bs")
    assert result.serving.tolist() == [0, 2, 2, 0] and result.traffic.nodes == ["BS1", "BS3", "central"]
    assert "its strongest" in str(said[0].message) and "base station 2 " in str(said[1].message)
    assert_true_and_stationary(H, result, result.serving, "gee", 80)  # the idle one draws its circuit power
    assert result.drawn[1] == 16
    H[3, 1] = 0
    with pytest.warns(UserWarning) as said:
        assert ee.solve(H, serving=[0, 2, 2, 1]).rates[3] == 0
    assert "No path reaches user 4 " in str(said[0].message) and "30 dB stronger at user 4 " in str(said[1].message)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"serving": SERVING + 1}, "user 2 the base station 3, but the base stations are 0 to 2"),
        ({"serving": [0, 1, 2]}, "serving has 3 entries, but there are 6 users"),
        ({"serving": [0, 1, 2, 0, 1, 0.5]}, "user 5 the base station 0.5"),
        ({"Q0": [np.eye(3) * 10] * 6}, r"Q0\[0\] \+ Q0\[4\] \+ Q0\[5\] must"),
        ({"method": "slbm"}, "slbm"),
        ({"starts": 0}, "starts must be"),
        ({"bandwidth": 0}, "bandwidth must be positive"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        ee.solve(network(0, SERVING), **{"serving": SERVING} | options)


def test_momentum_ends_the_crawl_under_a_heavy_rate_cost():
    drop = ee.urban_drop("urban-micro", seed=2)
    fast = ee.solve(drop.H, rate_cost=0.1, method="accelerated", max_iter=1500, **drop.options)
    plain = ee.solve(drop.H, rate_cost=0.1, max_iter=fast.iterations, **drop.options)
    assert (fast.status, plain.status) == ("converged", "max_iter") and fast.objective > plain.objective


def test_a_ray_traced_network():
    with np.load(public_data("munich19_all.npz")) as data:
        H, serving = data["H"][::2, ..., 3].astype(complex), data["cell"][::2]
    with pytest.warns(UserWarning, match="Check `serving`|No path"):
        result = ee.solve(H, serving=serving, power=10, noise=3.98e-13, method="accelerated", max_iter=1000)
    assert result.status == "converged"
    assert result.objective == pytest.approx(objective(H, result.Q, serving, "gee", noise=3.98e-13), rel=1e-7)


@pytest.mark.parametrize("flow", FLOWS)
def test_starts_find_the_best_set_of_links(flow):
    gains = np.random.default_rng(7).exponential(size=(6, 6, 1))
    H, everyone = np.sqrt(gains)[..., None], np.arange(6)
    on_or_off = max(rates(H, 30.0 * np.array(on), everyone).sum() for on in product((0, 1), repeat=6))
    one, many = (
        sumrate.solve(gains=gains, power=30, flow=flow, starts=starts, step="successive") for starts in (1, 12)
    )
    tried = many.details["starts"]
    assert one.objective == tried[0]["objective"] < 0.99 * on_or_off <= many.objective
    assert many.objective == pytest.approx(rates(H, many.p, everyone).sum(), rel=1e-12)
    if flow == "cran":
        assert many.traffic.total == one.traffic.total  # the channels travel once
    else:
        assert many.traffic.steps["update.step"].messages == 6 * sum(start["iterations"] for start in tried)


@pytest.mark.parametrize("method", ["sjbr", "wmmse"])
def test_the_sum_rate_goes_on_from_q0(method):
    H, gains = network(6, SERVING), sumrate.multicarrier_gains(3, 4)
    for data, name in (({"H": H, "serving": SERVING}, "Q"), ({"gains": gains}, "p")):
        solved = sumrate.solve(**data)
        again = sumrate.solve(**data, method=method, Q0=solved.solution[name], max_iter=1)
        assert again.history["objective"] == pytest.approx([solved.objective] * 2, rel=1e-7)


def test_a_bandwidth_is_shared_among_the_carriers():
    H, options = network(0, SERVING, carriers=4), {"serving": SERVING, "unit": "bits", "min_rate": 1}
    plain, wide = ee.solve(H, **options), ee.solve(H, bandwidth=2e7, **options)
    assert wide.objective == pytest.approx(5e6 * plain.objective) == wide.history["objective"][-1]
    np.testing.assert_allclose([wide.rates.sum() / wide.drawn.sum()], wide.objective)
    assert (wide.details["objective_unit"], wide.details["rate_unit"]) == ("bits/J", "bits/s")
