import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmread
from scipy.optimize import linprog
from support import public_data, regression

from distspca import basis_pursuit


def assert_matches_highs(A, density, seed, **options):
    random = np.random.default_rng(seed)
    b = A @ (random.standard_normal(A.shape[1]) * (random.random(A.shape[1]) < density))
    both = sparse.hstack([sparse.csc_array(A), -sparse.csc_array(A)])
    result = basis_pursuit.solve(A, b, processors=3, **options)
    assert result.status == "converged"
    assert abs(result.x).sum() == pytest.approx(linprog(np.ones(both.shape[1]), A_eq=both, b_eq=b).fun, rel=1e-6)
    assert np.linalg.norm(A @ result.x - b) <= 1e-7 * np.linalg.norm(b)


@pytest.mark.parametrize("method", ["working-set", "stela", "accelerated", "block"])
def test_generated(method):
    assert_matches_highs(regression()[0], 0.1, 0, method=method)


@pytest.mark.parametrize("seed", range(6))
def test_beyond_exact_recovery_and_with_uneven_rows(seed):
    assert_matches_highs(regression(seed=seed)[0] * np.geomspace(1e-3, 1e3, 30)[:, None], 0.6, seed)


@pytest.mark.parametrize("name", ["lp_afiro.mtx", "lp_share1b.mtx"])
@pytest.mark.parametrize("density", [0.05, 0.2, 1.0])
def test_lp_matrices(name, density):
    assert_matches_highs(sparse.csc_array(mmread(public_data(name))), density, 1)


def test_no_solution_and_the_zero_solution():
    A, b, _ = regression(30, 5)
    assert basis_pursuit.solve(A, b).status == "infeasible"
    zero = basis_pursuit.solve(A, 0 * b)
    assert (zero.status, zero.x.any()) == ("converged", False)
