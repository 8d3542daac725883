""" "Converged" means near the optimum, whatever the data's scale and offset; and a problem with an answer gets it."""

import warnings
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import dft
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import Lasso
from support import assert_rounds_are_the_chain, regression

import distspca
from distspca import InputError, basis_pursuit, lasso
from distspca.lasso.working_set.correction import Corrector

OURS = {name: {"method": name} for name in ("stela", "accelerated", "block", "working-set")} | {
    "mesh": {"topology": "mesh"}
}
ALL = OURS | {name: {"method": name} for name in ("fista", "admm", "flexa", "sparsa", "greedy")}
ours = pytest.mark.parametrize("options", OURS.values(), ids=OURS)
everyone = pytest.mark.parametrize("options", ALL.values(), ids=ALL)
FORMS = {"column-major": np.asfortranarray, "row-major": np.ascontiguousarray, "sparse": sparse.csc_array}
FREE_FIRST = np.r_[0, np.ones(10)]


def table(seed=0, noise=0.1, rows=200):
    random = np.random.default_rng(seed)
    X = random.standard_normal((rows, 10))
    return X, X[:, :3] @ [1, -2, 3] + noise * random.standard_normal(rows)


def optimum(X, y, mu):
    """With an intercept, by scikit-learn or LAPACK on centred data."""
    X, y = X - X.mean(axis=0), y - y.mean()
    with warnings.catch_warnings(action="ignore"):  # its own gap is lost to rounding on nanoseconds
        x = Lasso(mu / len(y), tol=1e-13, max_iter=10**4).fit(X, y).coef_ if mu else np.linalg.lstsq(X, y)[0]
    return np.sum((X @ x - y) ** 2) / 2 + mu * abs(x).sum()


@everyone
@settings(max_examples=8)
@given(
    seed=st.integers(0, 99),
    mu=st.sampled_from([0.0, 1e-3, 10.0]),
    shift_of_A=st.sampled_from([0, 3, 1e4, 1e7]),
    shift_of_b=st.sampled_from([0, 1e3, 1e7]),
)
def test_converged_is_near_the_optimum_with_a_free_constant_column(options, seed, mu, shift_of_A, shift_of_b):
    X, y = table(seed, rows=60)
    A, b = np.c_[np.ones(60), X + shift_of_A], y + shift_of_b
    result = lasso.solve(A, b, mu, weights=FREE_FIRST, processors=2, max_iter=400, **options)
    scored = np.sum((A @ result.x - b) ** 2) / 2 + mu * abs(result.x[1:]).sum()
    assert result.objective == pytest.approx(scored, rel=1e-5)
    if result.status == "converged" or (shift_of_A == 0 and options.get("method") in OURS):
        assert result.status == "converged" and scored == pytest.approx(optimum(X, y, mu), rel=1e-5)


@pytest.mark.parametrize("method", ["stela", "accelerated", "block", "working-set", "mm", "gist"])
def test_capped_l1_is_stationary_when_one_entry_dwarfs_the_others(method):
    X, y = table()
    b = y + 1e7 * X[:, 9]
    result = lasso.solve(X, b, 10.0, penalty="capped-l1", method=method, processors=2)
    x, gradient = result.x, X.T @ (X @ result.x - b)
    assert result.status == "converged" and (abs(gradient[x == 0]) <= 10.01).all()
    np.testing.assert_allclose(gradient[x != 0], (-10 * np.sign(x) * (abs(x) < 1))[x != 0], atol=0.01)


@everyone
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["seconds", "nanoseconds", "all far"])
def test_an_intercept_absorbs_any_offset(options, form, kind):
    X, y = table()
    times = 1.7e9 + np.arange(200)
    X = {"seconds": np.c_[X, times], "nanoseconds": np.c_[X, 1e9 * times], "all far": X + 1e8}[kind]
    y = y + np.arange(200) / 60
    result = lasso.solve(FORMS[form](X), y, 20.0, intercept=True, processors=2, max_iter=500, **options)
    # These baselines have one step length for all columns, so columns of very different lengths defeat them.
    if result.status == "converged" or kind == "all far" or options.get("method") not in ALL.keys() - {"greedy", *OURS}:
        scored = np.sum((X @ result.x + result.intercept - y) ** 2) / 2 + 20 * abs(result.x).sum()
        assert result.status == "converged"
        assert (result.objective, scored) == pytest.approx([optimum(X, y, 20.0)] * 2, rel=1e-5)


@everyone
@settings(max_examples=5)
@given(seed=st.integers(0, 99), of_A=st.integers(-30, 30), of_b=st.integers(-30, 30), of_weights=st.integers(-9, 9))
def test_scaling_changes_the_answer_as_the_maths_says(options, seed, of_A, of_b, of_weights):
    X, y = table(seed, rows=40)
    weights = np.r_[seed % 2, np.linspace(0.5, 2, 9)]
    plain = lasso.solve(X, y, weights=weights, method="working-set", tol=1e-12)
    scaled = lasso.solve(
        X * 10.0**of_A, y * 10.0**of_b, weights=weights * 10.0**of_weights, processors=2, max_iter=2000, **options
    )
    assert scaled.status == "converged"
    assert scaled.objective == pytest.approx(plain.objective * 100.0**of_b, rel=2e-6)


@ours
@pytest.mark.parametrize("noise", [0.1, 1e-7, 0])
@pytest.mark.parametrize("alpha", [0, 1e-15, 1e-20])
def test_an_optimum_reached_to_rounding_is_converged(options, noise, alpha):
    X, y = table(noise=noise)
    result = lasso.solve(X, y, 200 * alpha, intercept=True, processors=2, **options)
    assert result.status == "converged" and result.certificate <= 1e-6 and result.iterations < 200
    np.testing.assert_allclose(result.x, np.linalg.lstsq(X - X.mean(axis=0), y)[0], atol=1e-5)


def test_a_free_constant_column_beside_nanoseconds_is_converged():
    X, y = table()
    seconds = np.random.default_rng(1).uniform(0, 3e7, 200)
    X, y = np.c_[X, 1.7e18 + 1e9 * seconds], y + seconds / 1e6
    result = lasso.solve(np.c_[np.ones(200), X], y, 1.0, weights=np.r_[0, np.ones(11)], method="working-set")
    assert (result.status, result.objective) == ("converged", pytest.approx(optimum(X, y, 1.0), rel=1e-6))


def test_the_estimator_at_a_tiny_penalty_names_its_certificate():
    result = distspca.Lasso(alpha=1e-15).fit(*table()).result_
    assert (result.status, result.certificate_name) == ("converged", "stationarity") and "rounding" in result.message


@ours
def test_a_tiny_penalty_does_not_certify_just_any_interpolant(options):
    A, b, _ = regression()
    result = lasso.solve(A, b, 1e-14, max_iter=1500, processors=2, **options)
    least = abs(basis_pursuit.solve(A, b).x).sum()
    assert result.status != "converged" or abs(result.x).sum() == pytest.approx(least, rel=1e-4)


@everyone
def test_the_largest_mu_is_where_the_penalised_entries_vanish(options):
    X, y = table()
    A, largest = np.c_[np.ones(200), X + 1], abs(X.T @ (y - y.mean())).max()
    path = lasso.path(
        A, y + 200, weights=FREE_FIRST, count=2, mu_ratio=0.5, processors=2, **{"method": "stela"} | options
    )
    assert path.status == "converged" and path.path_mu == pytest.approx([largest, largest / 2], rel=1e-5)
    assert abs(path.path_x[0, 1:]).max() < 1e-12 and path.path_x[1, 1:].any()
    assert path.objective == pytest.approx(optimum(X, y, largest / 2), rel=1e-5)


def test_the_largest_mu_where_b_is_orthogonal_to_the_penalised_column():
    result = lasso.solve([[1, 0], [1, 1]], [2, 0], weights=[0, 1], mu_ratio=0.5)
    assert result.details["mu"] == pytest.approx(0.5)


@pytest.mark.parametrize("flags", ["--method=stela", "--method=block", "--method=working-set", "--topology=mesh"])
def test_fitting_the_free_columns_is_counted_as_set_up(command, flags):
    np.savetxt("w.txt", np.arange(90) > 2)
    assert command("lasso", "--rows=40", "--cols=90", "--weights=w.txt", flags, "--trace", "--out=run").returncode == 0
    result = distspca.load("run")
    fitting = [counts.bytes for name, counts in result.traffic.steps.items() if name.startswith("free.")]
    assert 0 < sum(fitting) <= result.traffic.phases["setup"].bytes
    assert_rounds_are_the_chain(result)


def test_a_doubt_about_the_weights_file_is_shown(command):
    Path("w.mtx").write_text("%%MatrixMarket matrix array real general\n3 1\n1.5\n2.25\n3")
    assert "note: " in command("lasso", "--rows=5", "--cols=3", "--weights=w.mtx").stderr


def test_a_correction_that_is_not_finite_is_never_returned(monkeypatch):
    monkeypatch.setattr(Corrector, "solve", lambda self, gradient, *rest: np.full(len(gradient), np.nan))
    A, b, mu = regression()
    result = lasso.solve(A, b, mu, method="working-set")
    assert result.status == "stalled" and result.objective == pytest.approx(np.sum((A @ result.x - b) ** 2) / 2)


@pytest.mark.parametrize(("scale", "word"), [(1e-170, "small"), (1e170, "large")])
@pytest.mark.parametrize("solve", [lasso.solve, basis_pursuit.solve])
def test_a_b_that_cannot_be_squared_is_refused(solve, scale, word):
    A, b, _ = regression()
    with pytest.raises(InputError, match=f"b is too {word}"):
        solve(A, b * scale)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("size", [128, 512])
def test_basis_pursuit_ignores_a_row_that_is_only_rounding(form, size):
    random, x = np.random.default_rng(0), np.zeros(size)
    x[random.choice(size, 5, replace=False)] = random.standard_normal(5)
    rows = np.r_[size // 2, random.choice(np.arange(1, size // 2), 29, replace=False)]
    F, z = dft(size)[rows], np.fft.fft(x)[rows]
    result = basis_pursuit.solve(form(np.r_[F.real, F.imag]), np.r_[z.real, z.imag], processors=2)
    np.testing.assert_allclose(result.x, x, atol=1e-5)
    assert result.status == "converged" and "Row 30 " in result.message


@pytest.mark.parametrize("lengths", [np.geomspace(1e-14, 1e14, 30), np.r_[1e13, np.ones(29)]])
def test_basis_pursuit_keeps_rows_that_are_merely_short(lengths):
    A, b, _ = regression()
    scaled = basis_pursuit.solve(A * lengths[:, None], b * lengths)
    assert (scaled.status, scaled.objective) == ("converged", pytest.approx(basis_pursuit.solve(A, b).objective))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["working-set", "collect"])
@pytest.mark.parametrize("columns", [slice(None), slice(1)])
def test_a_ridge_clears_the_warm_start_of_a_zero_column(method, columns):
    X, y = table()
    A = np.c_[np.zeros(200), X][:, columns]
    result = lasso.solve(A, y, 0, ridge=0.1, x0=np.ones(A.shape[1]), method=method, tol=1e-12)
    assert result.status == "converged"
    assert result.x == pytest.approx(np.linalg.solve(A.T @ A + 0.1 * np.eye(A.shape[1]), A.T @ y), abs=1e-5)


@ours
@pytest.mark.parametrize("solve", [lasso.solve, lasso.path])
def test_advice_names_a_run_that_differs_and_is_allowed(options, solve):
    message = solve(*regression()[:2], max_iter=1, **{"method": "stela"} | options).message
    assert ("working-set" in message) == (options.get("method") != "working-set")
    assert ("on a star" in message) == ("topology" in options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lasso.path(*table(), count=10**13), "a path of 10,000,000,000,000"),
        (lambda: lasso.path(sparse.eye_array(1, 10**7), [1.0], count=20_000), "a path of 20,000"),
        (lambda: lasso.solve(sparse.coo_array((1, 10**13)), [1.0]), "columns of A"),
        (lambda: lasso.solve(LinearOperator((1, 10**13), sum, sum, dtype=float), [1.0]), "a product with A"),
        (lambda: basis_pursuit.solve(*table(), processors=10**13), "processors"),
    ],
)
def test_a_size_beyond_memory_is_refused(call, words):
    with pytest.raises(InputError, match=f"{words}.* needs .*GiB"):
        call()


@pytest.mark.parametrize("options", [{"centre_memory": 1e308}, {"topology": "tree", "fan_out": 10**13}])
def test_a_huge_limit_is_no_limit(options):
    assert lasso.solve(*table(), method="working-set", processors=3, **options).status == "converged"


@pytest.mark.parametrize(
    "solve",
    [lasso.solve, lasso.path, basis_pursuit.solve, distspca.Lasso().fit, lambda A, b: lasso.solve_blocks(None, A, b)],
)
def test_a_frames_row_numbers_are_named(solve):
    X, _ = table(rows=20)
    frame = pandas.DataFrame({"Unnamed: 0": np.arange(20), "u": X[:, 0], "v": X[:, 1]})
    with pytest.warns(UserWarning, match="'Unnamed: 0' of .* looks like row numbers"):
        solve(frame, X[:, 0])


def test_a_path_that_diverges_says_so():
    A, b, _ = regression()
    result = lasso.path(A, b, count=2, method="stela", step="constant", step_size=1.0)
    assert result.status == "stalled" and "diverged" in result.message and "working-set" not in result.message


def test_an_interrupted_path_says_so_though_an_earlier_mu_was_missed():
    A, b, _ = regression()
    result = lasso.path(A, b, count=4, method="stela", max_iter=2, callback=lambda at: at.iteration == 3)
    assert result.status == "interrupted" and "nterrupted" in result.message


def test_an_interrupted_run_does_not_end_sooner_than_an_unbroken_one():
    """On few bits the exact check at the end may pass before the run's own test would."""
    A, b, _ = regression(20, 12)
    options = {"method": "block", "bits": 4, "stop": "error", "tol": 1e-9, "mu_ratio": 1.0, "x0": np.zeros(12)}
    assert lasso.solve(A, b, processors=3, **options).iterations > 0
    assert lasso.solve(A, b, processors=3, callback=lambda progress: True, **options).status == "interrupted"
