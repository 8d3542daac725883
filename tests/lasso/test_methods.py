"""Every method on one table of problems, against independent oracles."""

import sys
import tracemalloc
from copy import deepcopy

import cvxpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmread
from sklearn.linear_model import Lasso, lasso_path
from support import lasso_gap, public_data, regression, run

from distspca import InputError, lasso

OURS = {name: {"method": name} for name in ("stela", "accelerated", "block", "working-set")} | {
    "mesh": {"topology": "mesh"}
}
BASELINES = {name: {"method": name} for name in ("fista", "admm", "flexa", "sparsa", "greedy")}
ours = pytest.mark.parametrize("options", OURS.values(), ids=OURS)
everyone = pytest.mark.parametrize("options", (OURS | BASELINES).values(), ids=OURS | BASELINES)


def read_only(array):
    array = deepcopy(array)
    for part in (array.data, array.indices, array.indptr) if sparse.issparse(array) else (array,):
        part.flags.writeable = False
    return array


def with_long_indices(A):
    A = sparse.csc_array(A)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


FORMS = {
    "row-major": np.ascontiguousarray,
    "column-major": np.asfortranarray,
    "float32": lambda A: np.asfortranarray(A, np.float32),
    "integers": lambda A: A.astype(">i2"),
    "strided": lambda A: np.repeat(np.repeat(A, 2, 0), 2, 1)[::2, ::2],
    "csr": sparse.csr_matrix,
    "int64 indices": with_long_indices,
    "read-only": lambda A: read_only(np.asfortranarray(A)),
    "read-only sparse": lambda A: read_only(sparse.csc_array(A)),
}


@everyone
@pytest.mark.parametrize("intercept", [False, True])
def test_matches_scikit_learn_with_true_zeros(options, intercept):
    A, b, mu = regression()
    A, b = A + 0.2, b + 3
    reference = Lasso(mu / len(b), fit_intercept=intercept, tol=1e-14, max_iter=10**5).fit(A, b)
    result = lasso.solve(A, b, mu, intercept=intercept, processors=3, tol=1e-10, **options)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, reference.coef_, atol=1e-7)
    np.testing.assert_array_equal(result.x == 0, reference.coef_ == 0)
    assert result.intercept == pytest.approx(reference.intercept_, abs=1e-7)


@ours
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_matrix(options, form):
    A, b, mu = regression()
    A = np.round(2 * A) * (A > -0.3)
    result = lasso.solve(FORMS[form](A), read_only(b), mu, intercept=True, processors=2, **options)
    assert result.status == "converged" and lasso_gap(A, b, mu, result.x, result.intercept) < 1.01e-6


@everyone
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array], ids=["dense", "sparse"])
def test_duplicate_columns_a_zero_block_and_a_constant_column(options, form):
    A, b, mu = regression()
    A = np.hstack([A[:, :20], np.zeros((30, 20)), A[:, :19], np.full((30, 1), 0.1)])
    result = lasso.solve(form(A), b, mu, intercept=True, processors=3, x0=np.ones(60), **options)
    assert result.status == "converged" and lasso_gap(A, b, mu, result.x, result.intercept) < 1.01e-6
    assert not result.x[20:40].any() and result.x[-1] == 0


@everyone
@pytest.mark.parametrize("trivial", ["b = 0", "A = 0", "mu at its largest"])
def test_where_the_printed_formulas_give_zero_over_zero(options, trivial):
    A, b, _ = regression()
    A, b, ratio = A * (trivial != "A = 0"), b * (trivial != "b = 0"), 1.0 if "mu" in trivial else 0.1
    result = lasso.solve(A, b, mu_ratio=ratio, processors=2, **options)
    assert (result.status, result.iterations, result.x.any()) == ("converged", 0, False)
    forced = lasso.solve(A, b, mu_ratio=ratio, processors=2, tol=0, max_iter=3, **options)
    assert (forced.iterations, forced.objective) == (3, pytest.approx(b @ b / 2))


@ours
@pytest.mark.parametrize("scale", [1e-4, 1e-40, 1e40])
def test_the_default_test_does_not_depend_on_the_scale(options, scale):
    A, b, _ = regression()
    plain, scaled = (lasso.solve(np.asfortranarray(A) * s, b * s, **options) for s in (1, scale))
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-6)
    assert abs(scaled.iterations - plain.iterations) <= 2


@ours
def test_columns_with_huge_means(options):
    A, b, mu = regression()
    shifted = lasso.solve(np.asfortranarray(A + 1e7), b, mu, intercept=True, **options)
    assert shifted.status == "converged"
    np.testing.assert_allclose(shifted.x, lasso.solve(A, b, mu, intercept=True).x, atol=1e-5)


@everyone
@pytest.mark.parametrize("kind", ["complex", "complex b", "complex64", "sparse"])
def test_complex_data_and_weights_match_cvxpy(options, kind):
    A, b, mu = regression(20, 40, is_complex=True)
    A = {"complex b": A.real, "complex64": A.astype(np.complex64)}.get(kind, A)
    weights, x, offset = np.linspace(0.5, 2, 40), cvxpy.Variable(40, complex=True), cvxpy.Variable(complex=True)
    objective = cvxpy.sum_squares(A @ x + offset - b) / 2 + mu * weights @ cvxpy.abs(x)
    optimum = cvxpy.Problem(cvxpy.Minimize(objective)).solve(solver="CLARABEL")
    given_A = sparse.csr_array(A) if kind == "sparse" else A
    result = lasso.solve(given_A, b, mu, weights=weights, intercept=True, processors=2, **options)
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=1e-6)
    assert lasso_gap(A, b, mu * weights, result.x, result.intercept) < 1.01e-6


@ours
def test_unpenalised_columns_are_least_squares(options):
    A, b, _ = regression(40, 10)
    result = lasso.solve(A, b, 0.0, tol=1e-10, **options)
    assert (result.status, result.certificate_name) == ("converged", "stationarity")
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-8)
    partly = lasso.solve(A, b, 1e6, weights=[0, 0] + [1] * 8, tol=1e-10, **options)
    np.testing.assert_allclose(partly.x, [*np.linalg.lstsq(A[:, :2], b)[0], *[0] * 8], atol=1e-8)


@ours
@given(seed=st.integers(0, 999), rows=st.integers(1, 25), columns=st.integers(3, 40), capped=st.booleans())
def test_descends_monotonically_to_a_stationary_point(options, seed, rows, columns, capped):
    A, b, mu = regression(rows, columns, seed)
    extra = {"penalty": "capped-l1", "theta": 0.5} if capped else {}
    result = lasso.solve(A, b, mu, processors=3, tol=1e-9, max_iter=50_000, **options, **extra)
    assert result.status == "converged"
    assert np.diff(result.history["objective"]).max(initial=0) <= 1e-9 * result.history["objective"][0]
    if capped:
        assert_stationary(A, b, mu, result.x, 0.5)
    else:
        assert lasso_gap(A, b, mu, result.x) < 1.01e-9


def assert_stationary(A, b, mu, x, theta):
    gradient = A.T @ (A @ x - b)
    assert (abs(gradient[x == 0]) <= mu * (1 + 1e-5)).all()
    np.testing.assert_allclose(gradient[x != 0], (-mu * np.sign(x) * (abs(x) < theta))[x != 0], atol=1e-4 * mu)


@pytest.mark.parametrize("method", ["mm", "gist"])
def test_capped_l1_baselines(method):
    A, b, mu = regression()
    result = lasso.solve(A, b, mu, method=method, penalty="capped-l1", theta=0.5, tol=1e-9)
    assert result.status == "converged" and np.diff(result.history["objective"]).max() < 1e-9
    assert result.objective == pytest.approx(
        np.sum((A @ result.x - b) ** 2) / 2 + mu * np.minimum(abs(result.x), 0.5).sum()
    )
    assert_stationary(A, b, mu, result.x, 0.5)


@ours
def test_a_path_a_warm_start_and_a_callback(options):
    A, b, mu = regression()
    path = lasso.path(A, b, count=6, mu_ratio=0.05, tol=1e-10, processors=2, **{"method": "stela"} | options)
    np.testing.assert_allclose(path.path_mu, 10 * mu * np.geomspace(1, 0.05, 6))
    np.testing.assert_allclose(
        path.path_x.T, lasso_path(A, b, alphas=path.path_mu / 30, tol=1e-14, max_iter=10**5)[1], atol=1e-6
    )
    assert lasso.solve(A, b, mu_ratio=0.05, x0=path.x, processors=2, **options).iterations == 0

    seen = []
    stopped = lasso.solve(A, b, mu / 5, tol=1e-15, callback=lambda at: seen.append(at) or at.iteration == 1, **options)
    assert stopped.status == "interrupted" and [at.iteration for at in seen] == list(range(stopped.iterations + 1))
    assert stopped.iterations <= 2


@ours
def test_a_tolerance_beyond_the_arithmetic_ends_honestly(options):
    A, b, mu = regression()
    result = lasso.solve(A, b, mu, stop="error", tol=1e-30, max_iter=3000, **options)
    assert result.status in ("stalled", "max_iter") and 1e-30 < result.certificate < 1e-9


@pytest.mark.parametrize("method", ["stela", "block", "working-set"])
def test_sparse_data_is_never_made_dense(method):
    random = np.random.default_rng(0)
    A = sparse.random_array((20_000, 50_000), density=1e-4, format="csc", rng=random)
    b = A @ (random.random(50_000) < 0.01) + 5
    lasso.solve(A[:50], b[:50], method=method, intercept=True)
    tracemalloc.start()
    result = lasso.solve(A, b, mu_ratio=0.5, intercept=True, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "converged" and peak < 50e6


@pytest.mark.parametrize("form", [np.asfortranarray, sparse.csc_array], ids=["dense", "sparse"])
def test_the_centre_keeps_to_its_memory_cap(form):
    A, b, mu = regression(100, 300)
    result = lasso.solve(form(A), b, mu, method="working-set", centre_memory=0.01, processors=2)
    assert result.status == "converged" and lasso_gap(A, b, mu, result.x) < 1.01e-6
    assert np.count_nonzero(result.x) * 100 * 6 > 0.01 * 2**20
    assert result.traffic.steps["W2.2"].bytes / result.iterations <= 0.01 * 2**20


@given(st.integers(0, 999), st.sampled_from("CF"))
def test_screening_never_hides_a_violator(seed, order):
    """Heavy tails and wild column scales are the worst case for the one-byte sketch."""
    random = np.random.default_rng(seed)
    A = np.asarray(random.standard_t(1 + seed % 5, (150, 900)) * 10 ** random.uniform(-1, 1, 900), order=order)
    A[:140, :50] = 0
    b, seen = random.standard_normal(150), []
    result = lasso.solve(A, b, mu_ratio=0.02, method="working-set", callback=seen.append)
    assert result.status == "converged"
    for at in seen:
        assert at.certificate == pytest.approx(lasso_gap(A, b, result.details["mu"], at.x), abs=1e-9)


OPTIMA = {
    ("gasoline", 0.1): (24.481521524550896, 4),
    ("gasoline", 0.01): (4.335804129911343, 11),
    ("golub", 0.1): (1.11611386977203, 14),
    ("golub", 0.01): (0.16118383202053524, 33),
}


@pytest.mark.parametrize("name", ["gasoline", "golub", "well1850"])
@pytest.mark.parametrize("intercept", [False, True])
def test_working_set_on_real_data(name, intercept):
    if name == "well1850":
        A, b = mmread(public_data("well1850.mtx.gz")), mmread(public_data("well1850_rhs1.mtx.gz")).ravel()
    else:
        with np.load(public_data(f"{name}.npz")) as data:
            A, b = data["A"], data["b"]
    for ratio in (0.1, 0.01, 0.001):
        result = lasso.solve(A, b, mu_ratio=ratio, intercept=intercept, method="working-set", tol=1e-9, processors=8)
        assert lasso_gap(A, b, result.details["mu"], result.x, result.intercept if intercept else None) < 1.01e-9
        if intercept and (name, ratio) in OPTIMA:
            assert (result.objective, np.count_nonzero(result.x)) == pytest.approx(OPTIMA[name, ratio], rel=1e-9)


def test_working_set_on_a_deconvolution_where_sweeps_crawl():
    times = np.linspace(0, 1, 200)
    A = np.exp(-((times[:, None] - np.linspace(0, 1, 2500)) ** 2) / 0.002)
    b = A[:, [100, 700, 2000]].sum(axis=1) + 0.01 * np.random.default_rng(0).standard_normal(200)
    result = lasso.solve(A, b, mu_ratio=1e-5, method="working-set", tol=1e-8, max_iter=60)
    assert lasso_gap(A, b, result.details["mu"], result.x) < 1.1e-8


def test_kernels_work_with_nowhere_to_cache():
    script = "from distspca import lasso; print(lasso.solve([[1, 2], [3, 1]], [1, 2], method='block').status)"
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator",
        "XDG_CACHE_HOME": "/dev/null/x",
        "HOME": "/dev/null/x",
    }
    assert run(sys.executable, "-c", script, env=nowhere).stdout == "converged\n"


@ours
@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csr_array])
def test_nan_is_named_even_where_b_is_zero(options, form):
    A, b, mu = regression()
    A[4, 66], b[4] = np.nan, 0
    with pytest.raises(InputError, match=r"A\[4, 66\] is NaN"):
        lasso.solve(form(A), b, mu, processors=2, **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"b": np.ones(29)}, "29 entries"),
        ({"b": np.full(30, np.inf)}, "infinite"),
        ({"A": np.ones(30)}, "must be a matrix"),
        ({"A": np.full((30, 2), 1e200)}, "too large"),
        ({"mu": -1}, "mu must be zero or positive"),
        ({"mu_ratio": 0.1}, "not both"),
        ({"processors": 71}, "more processors"),
        ({"method": "lars"}, "one of stela"),
        ({"topology": "mesh", "method": "block"}, "stela only"),
        ({"penalty": "capped-l1", "method": "fista"}, "l1 penalty only"),
        ({"weights": [1, 2]}, "70 columns"),
        ({"tol": float("nan")}, "tol"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises(InputError, match=words):
        lasso.solve(**dict(zip(("A", "b", "mu"), regression())) | change)


def test_every_entry_point_takes_every_option():
    A, b, mu = regression()
    options = {"method": "stela", "step": "constant", "step_size": 0.05, "tol": 0, "max_iter": 3}
    runs = [
        lasso.solve(A, b, mu, **options),
        lasso.path(A, b, [mu], **options),
        lasso.solve_blocks(None, A, b, mu, **options),
    ]
    assert {run.parameters["step"] for run in runs} == {"constant(size=0.05)"} and len(
        {run.objective for run in runs}
    ) == 1
    with pytest.raises(TypeError, match=r"no option 'mu_ration' \(did you mean 'mu_ratio'"):
        lasso.solve(A, b, mu_ration=0.1)
