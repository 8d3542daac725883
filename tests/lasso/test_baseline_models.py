"""The baselines on the models beyond their first: a ridge and x >= 0 for the convex ones, and SCAD for `gist`."""

from fractions import Fraction

import numpy as np
import pytest
from pairs.lasso_oracle import Model
from scipy import sparse
from support import public_data, regression

from distspca import lasso
from distspca.lasso.model.penalty import CappedL1, Scad


def data(kind):
    if kind == "tiny":
        return np.array([[0.8]]), np.array([3.0])
    if kind == "gasoline":
        with np.load(public_data("gasoline.npz")) as file:
            A, b = file["A"][:, ::20] - file["A"][:, ::20].mean(axis=0), file["b"] - file["b"].mean()
        return A / np.linalg.norm(A, axis=0), b
    A, b, _ = regression(24, 30, seed=2, is_complex=kind == "complex")
    if kind == "sparse":
        A = A * (abs(A) > 0.8) * (np.arange(30) != 7)
    return (A[:, :12] * np.geomspace(1e-4, 3e-3, 12), b * 1e5) if kind == "scaled" else (A / 5, b / 5)


def solve(A, b, kind, **options):
    given = sparse.csc_array(A) if kind == "sparse" else A
    result = lasso.solve(given, b, mu_ratio=0.1, processors=min(A.shape[1], 2), **options)
    assert result.status == "converged", result.message
    return result


def assert_optimal(result, model):
    model.assert_true(result.details["mu"], result.x, 0, result.objective)
    model.assert_optimal(result.details["mu"], result.x, 0, 1e-6)


KINDS = ["tiny", "dense", "complex", "sparse", "scaled", "gasoline"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["fista", "sparsa", "flexa", "greedy"])
def test_a_ridge_and_a_sign_constraint_match_cvxpy(method, kind):
    A, b = data(kind)
    ridge = float(np.mean(np.linalg.norm(A, axis=0) ** 2))
    for model in [{"ridge": ridge}] if kind == "complex" else [{"ridge": ridge}, {"ridge": ridge, "positive": True}]:
        assert_optimal(solve(A, b, kind, method=method, **model), Model(A, b, np.ones(A.shape[1]), **model))


def test_fista_solves_ridge_regression():
    A, b = data("complex")
    x = np.linalg.solve(A.conj().T @ A + 0.5 * np.eye(30), A.conj().T @ b)
    np.testing.assert_allclose(lasso.solve(A, b, 0, ridge=0.5, method="fista", tol=1e-14).x, x, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_gist_descends_to_a_stationary_point_of_scad(kind):
    A, b = data(kind)
    weights = np.linspace(1, 2, A.shape[1])
    result = solve(A, b, kind, method="gist", penalty="scad", theta=3.0, weights=weights, tol=1e-10)
    assert np.diff(result.history["objective"]).max() <= 1e-13 * result.history["objective"][0]
    assert_optimal(result, Model(A, b, weights, penalty="scad", theta=3.0))


@pytest.mark.parametrize("curvature", [0.01, 0.3, 0.5 - 1e-15, 0.5, 0.5 + 1e-15, 0.6, 1, 50])  # SCAD's own is 0.5
@pytest.mark.parametrize(("kind", "name"), [(Scad, "scad"), (CappedL1, "capped-l1")])
def test_the_proximal_operator_beats_every_point_of_a_grid(kind, name, curvature):
    weights = np.tile([1.0, 0.0, 0.4], 200)
    free = np.linspace(0, 25, 600) ** 2 / 25 * np.exp(1j * np.arange(600))
    model, grid = Model(free, free, weights, penalty=name, theta=3.0), np.linspace(0, 26, 2601)[:, None]
    least = (curvature * (grid - abs(free)) ** 2 / 2 + model.penalties(1.1, grid)[0]).min(axis=0)
    for given in (free, abs(free) * (-1) ** np.arange(600)):
        x = kind(1.1, weights=weights, theta=3.0).proximal_point(given, curvature)
        assert (curvature * abs(x - given) ** 2 / 2 + model.penalties(1.1, x)[0] <= least + 1e-12).all()


@pytest.mark.parametrize("x", [0.0, 0.3, -1.0, 1.7, 3.0, -5.0])
def test_the_change_of_scad_keeps_its_digits(x):
    def scad(size):
        return size if size <= 1 else (6 * size - size**2 - 1) / 4 if size <= 3 else 2

    for move in (1e-30, -1e-13, 1e-13, 0.5, -2.5, 9.0):
        exact = scad(abs(Fraction(x) + Fraction(move))) - scad(abs(Fraction(x)))
        ours = Scad(1.0, theta=3.0).change(np.array([x]), np.zeros(1), np.array([move]))
        assert ours == pytest.approx(float(exact), abs=1e-14 * abs(move))
