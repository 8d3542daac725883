"""The ridge, x >= 0, SCAD and the logarithm, against scikit-learn, SciPy and their own definitions."""

import numpy as np
import pytest
from same_run import assert_same_run
from scipy import optimize, sparse
from sklearn.linear_model import ElasticNet
from support import SMALL, TESTS, assert_refused, json_of, module, regression, run

from distspca import lasso
from distspca.errors import InputError

METHODS = ("stela", "accelerated", "block", "working-set")
EXACT = [*({"method": name} for name in (*METHODS, "collect")), {"topology": "mesh"}]
CODED = [
    *({"method": name, "bits": 4} for name in METHODS),
    {"method": "collect", "bits": 32},
    {"topology": "mesh", "bits": 5},
    {"method": "block", "topology": "tree", "fan_out": 2, "bits": 6},
]
CONVEX = [{"ridge": 4.0}, {"positive": True}, {"ridge": 4.0, "positive": True}]


def named(options):
    return " ".join(f"{name}={value}" for name, value in options.items())


def objective(A, b, mu, x, intercept=0.0, ridge=0.0, positive=False):
    assert not positive or x.min() >= 0
    return (np.linalg.norm(A @ x + intercept - b) ** 2 + ridge * np.linalg.norm(x) ** 2) / 2 + np.sum(mu * abs(x))


def optimum(A, b, mu, intercept=False, ridge=0.0, positive=False):
    share = mu / (mu + ridge)
    model = ElasticNet((mu + ridge) / len(b), l1_ratio=share, fit_intercept=intercept, positive=positive, tol=1e-13)
    model.set_params(max_iter=10**6).fit(A, b)
    return objective(A, b, mu, model.coef_, model.intercept_, ridge, positive)


def assert_certified(result, value, best):
    assert result.certificate_name == "relative duality gap"
    assert -1e-9 <= 1 - best / value <= result.certificate + 1e-12


@pytest.mark.parametrize("way", EXACT + CODED, ids=named)
@pytest.mark.parametrize("model", CONVEX, ids=named)
def test_convex_models_match_scikit_learn(model, way):
    A, b, mu = regression()
    A, b = A + 1, b + 5
    result = lasso.solve(A, b, mu, intercept=True, processors=3, **model, **way)
    value = objective(A, b, mu, result.x, result.intercept, **model)
    assert result.status == "converged" and result.objective == pytest.approx(value, rel=1e-6)
    assert_certified(result, value, optimum(A, b, mu, True, **model))


@pytest.mark.parametrize("way", EXACT + CODED[:4], ids=named)
@pytest.mark.parametrize("model", CONVEX, ids=named)
def test_the_gap_is_a_bound_far_from_the_optimum_too(model, way):
    A, b, mu = regression(20, 400, seed=1)  # more violators than a working set admits at once
    best = optimum(A, b, mu, **model)
    for limit in ({"max_iter": 0}, {"max_iter": 3}, {"tol": 0.05}):
        result = lasso.solve(A, b, mu, x0=-np.eye(400)[0], processors=2, **model, **way, **limit)
        assert_certified(result, objective(A, b, mu, result.x, **model), best)


@pytest.mark.parametrize("way", EXACT + CODED[:4], ids=named)
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_ridge_alone_has_a_gap(way, is_complex):
    A, b, _ = regression(20, 30, is_complex=is_complex)
    x = np.linalg.solve(A.conj().T @ A + 8 * np.eye(30), A.conj().T @ b)
    result = lasso.solve(A, b, 0, ridge=8, processors=2, **way)
    assert result.status == "converged"
    assert_certified(result, objective(A, b, 0, result.x, ridge=8), objective(A, b, 0, x, ridge=8))


def test_no_scaling_of_the_residual_certifies_an_unpenalised_column():
    A, b = np.eye(2), np.array([5.0, 0.1])
    result = lasso.solve(A, b, 1.0, ridge=1.0, weights=[0, 1])
    assert result.certificate_name == "relative duality gap" and result.x.tolist() == pytest.approx([2.5, 0])


def test_a_tiny_ridge_is_certified_as_soon_as_none():
    A, b, mu = regression()
    assert lasso.solve(A, b, mu, ridge=1e-25).iterations == lasso.solve(A, b, mu).iterations


@pytest.mark.parametrize("method", ["accelerated", "block", "working-set"])
@pytest.mark.parametrize("model", CONVEX, ids=named)
def test_sparse_and_badly_scaled_columns(model, method):
    A, b, mu = regression(40, 60, seed=2)
    A = A * (abs(A) > 0.8) * np.geomspace(1e-3, 1e3, 60)
    A[:, 7] = 0
    result = lasso.solve(sparse.csc_array(A), b, mu, method=method, processors=2, **model)
    assert result.status == "converged"
    assert_certified(result, objective(A, b, mu, result.x, **model), optimum(A, b, mu, **model))


@pytest.mark.parametrize("ridge", [0, 1e-4])
def test_non_negative_least_squares_on_nearly_dependent_columns(ridge):
    A = np.exp(-(np.subtract.outer(np.linspace(0, 1, 80), np.linspace(0, 1, 40)) ** 2) / 0.02)
    b = A[:, [5, 20, 31]].sum(axis=1) + 0.01 * np.random.default_rng(0).standard_normal(80)
    distance = optimize.nnls(np.vstack([A, ridge**0.5 * np.eye(40)]), np.append(b, np.zeros(40)))[1]
    result = lasso.solve(A, b, 0, ridge=ridge, positive=True, method="working-set", tol=1e-10)
    assert objective(A, b, 0, result.x, ridge=ridge, positive=True) == pytest.approx(distance**2 / 2, rel=1e-8)


def scad(size, t, theta):
    middle = (2 * theta * t * size - size**2 - t**2) / (2 * (theta - 1))
    return np.where(size <= t, t * size, np.where(size <= theta * t, middle, (theta + 1) * t**2 / 2))


def log(size, t, theta):
    return t * np.log(1 + size / theta)


def assert_stationary(A, b, result, penalty, theta, weights=1.0, ridge=0.0, positive=False):
    """The penalty's slope is taken by finite differences of its definition."""
    x, t = result.x, result.details["mu"] * weights
    size, gradient = abs(x), A.conj().T @ (A @ x - b) + ridge * x
    slope = (penalty(size + 1e-7, t, theta) - penalty(size, t, theta)) / 1e-7
    at_zero = np.maximum((-gradient if positive else abs(gradient)) - slope, 0)
    assert result.status == "converged" and result.certificate_name == "stationarity" and x.any()
    assert np.where(x == 0, at_zero, abs(gradient + slope * np.sign(x))).max() < 1e-5
    value = objective(A, b, 0, x, ridge=ridge, positive=positive) + penalty(size, t, theta).sum()
    assert result.objective == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("way", EXACT + CODED[:4], ids=named)
@pytest.mark.parametrize(("penalty", "theta"), [(scad, 3.0), (log, 0.4)])
def test_nonconvex_penalties_end_at_a_stationary_point(penalty, theta, way):
    weights = np.linspace(0.5, 1.5, 40)
    for is_complex, model in ((False, {}), (True, {}), (False, {"ridge": 0.1, "positive": True})):
        A, b, _ = regression(50, 40, seed=3, is_complex=is_complex)
        A, b = A / 7, b / 7
        options = {"penalty": penalty.__name__, "theta": theta, "weights": weights, "tol": 1e-8} | model | way
        result = lasso.solve(A, b, mu_ratio=0.15, processors=2, **options)
        assert_stationary(A, b, result, penalty, theta, weights, **model)


@pytest.mark.parametrize("way", [*EXACT, CODED[2]], ids=named)
@pytest.mark.parametrize("model", [*CONVEX[:2], {"penalty": "scad"}, {"penalty": "log", "theta": 20}], ids=named)
def test_a_ratio_of_one_is_the_least_mu_that_gives_zero(model, way):
    A, b, _ = regression(40, 12, seed=4)
    b = b - 9 * A[:, 5] + 3 * A[:, 6]  # the strongest pull is downwards
    for free in (0, 2):
        weights = np.append(np.zeros(free), np.linspace(1, 2, 12 - free))
        path = lasso.solve(A, b, mu_ratio=[1.001, 0.99], weights=weights, processors=2, tol=1e-10, **model, **way)
        assert path.status == "converged" and path.path_x[:, free:].any(axis=1).tolist() == [False, True]


@pytest.mark.parametrize("way", EXACT, ids=named)
def test_no_column_pulls_upwards(way):
    A, b, _ = regression()
    result = lasso.solve(abs(A), -abs(b), positive=True, processors=2, **way)
    assert result.status == "converged" and result.details == {"mu": 0, "nonzeros": 0}


@pytest.mark.parametrize(
    ("way", "step", "more"), [({}, "S1.2", 0), ({"method": "block"}, "B2", 16), ({"topology": "mesh"}, "M1", 16)]
)
def test_only_a_ridge_lengthens_a_message(way, step, more):
    A, b, mu = regression()

    def size(**model):
        counts = lasso.solve(A, b, mu, processors=2, max_iter=3, **way, **model).traffic.steps[step]
        return counts.bytes / counts.messages

    assert size(ridge=1) - more == size(positive=True, penalty="log") == size()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ridge": -1}, "ridge must be zero or positive"),
        ({"ridge": np.nan}, "ridge must be a finite number"),
        ({"ridge": np.ones(3)}, "ridge must be a finite number"),
        ({"ridge": 1, "method": "admm"}, "admm does not take ridge"),
        ({"positive": True, "method": "gist", "penalty": "capped-l1"}, "gist does not take positive"),
        ({"penalty": "scad", "theta": 2}, "theta above 2"),
        ({"penalty": "log", "theta": 0}, "theta must be positive"),
        ({"penalty": "log", "method": "mm"}, "mm needs the capped-l1"),
        ({"penalty": "scad", "method": "fista"}, "fista solves the l1 penalty only; for scad"),
        ({"positive": True}, "positive needs real data"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        lasso.solve(*regression(is_complex=True), **options)


@pytest.mark.parametrize("way", [("accelerated",), ("block", "--bits", 4), ("working-set", "--penalty", "log")])
def test_a_resumed_model_is_the_unbroken_run(command, way):
    solve = ("lasso", *SMALL, "--ridge", 0.05, "--positive", "--method", *way)
    assert "ridge 0.05, x >= 0" in command(*solve, "--out", "unbroken").stdout
    assert command(*solve, "--max-iter", 2, "--checkpoint", "saved", "--checkpoint-every", 0).returncode == 3
    assert "Resuming" in command(*solve, "--checkpoint", "saved", "--out", "resumed").stderr
    assert_same_run("unbroken", "resumed")


@pytest.mark.parametrize("flags", [("--ridge", 1), ("--positive",)])
def test_an_older_checkpoint_does_not_resume_under_a_new_model(command, tmp_path, flags):
    commands = {path: path.read_text().split() for path in sorted(TESTS.rglob("command.txt"))}
    path = next(path for path, words in commands.items() if words[0] == "lasso" and "block" in words)
    (tmp_path / "saved").mkdir()
    (tmp_path / "saved/checkpoint.npz").write_bytes(path.with_name("checkpoint.npz").read_bytes())
    assert_refused(command(*commands[path], *flags, "--checkpoint", "saved"), "another problem", flags[0][2:])


def test_ranks_send_what_one_process_counts(command):
    flags = (*SMALL, "--ridge", 0.1, "--positive", "--method", "block", "--processors", 2, "--json")
    ranks, alone = json_of(run(*module("lasso", *flags), ranks=3)), json_of(command("lasso", *flags))
    assert ranks["traffic"]["total"] == alone["traffic"]["total"] and ranks["objective"] == alone["objective"]
