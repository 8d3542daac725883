"""A given as an operator, against the same A as a matrix, CVXPY and HiGHS."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from distspca import InputError, basis_pursuit, lasso
from distspca.lasso.model import probing
from distspca.lasso.model.products import Products


def dense(operator):
    return np.column_stack([operator.matvec(unit) for unit in np.eye(operator.shape[1])])


def norms(A):
    return np.linalg.norm(A, axis=0)


def sparse_target(A, seed=0, noise=0.01):
    random = np.random.default_rng(seed)
    x = np.zeros(A.shape[1])
    x[random.choice(len(x), 4, replace=False)] = 1 + random.random(4)
    return A @ x + noise * random.standard_normal(len(A))


def gaussian(rows=40, columns=90):
    A = np.random.default_rng(1).standard_normal((rows, columns))
    return A, sparse_target(A)


def fourier(rows=40, columns=96):
    kept = np.random.default_rng(2).choice(columns, rows, replace=False)

    def adjoint(y):
        spectrum = np.zeros(columns, complex)
        spectrum[kept] = y
        return np.fft.ifft(spectrum, norm="ortho")

    return LinearOperator((rows, columns), lambda x: np.fft.fft(x, norm="ortho")[kept], adjoint, dtype=complex)


def vandermonde(rows=24, columns=48):
    """Damped exponentials, by Horner's rule."""
    poles = np.linspace(0.95, 1.05, columns) * np.exp(2j * np.pi * np.arange(columns) / columns)
    forward = lambda x: np.array([poles**n @ x for n in range(rows)])  # noqa: E731
    return LinearOperator((rows, columns), forward, lambda y: np.polyval(y[::-1], poles.conj()), dtype=complex)


def duck(A, **changes):
    """An operator that is not SciPy's, as PyLops's are not."""
    members = {"shape": A.shape, "dtype": A.dtype, "matvec": A.dot, "rmatvec": A.conj().T.dot} | changes
    return SimpleNamespace(**{name: member for name, member in members.items() if member is not None})


def gap(A, b, result):
    mu, residual = result.details["mu"], b - A @ result.x
    objective = np.vdot(residual, residual).real / 2 + mu * abs(result.x).sum()
    dual = residual * min(1, mu / abs(A.conj().T @ residual).max())
    return 1 - np.vdot(dual, b - dual / 2).real / objective


@pytest.mark.parametrize("make", [fourier, vandermonde])
def test_lasso_and_basis_pursuit_match_cvxpy(make):
    import cvxpy  # not on every rank that collects this file

    A = dense(operator := make())
    b, x = sparse_target(A), cvxpy.Variable(A.shape[1], complex=True)
    ours = lasso.solve(operator, b, mu_ratio=0.05, processors=3)
    fit = cvxpy.sum_squares(A @ x - b) / 2 + ours.details["mu"] * cvxpy.norm1(x)
    assert ours.status == "converged" and gap(A, b, ours) <= 1e-6
    assert ours.objective == pytest.approx(cvxpy.Problem(cvxpy.Minimize(fit)).solve(solver="CLARABEL"), rel=2e-6)

    ours = basis_pursuit.solve(operator, b := sparse_target(A, noise=0), processors=2)
    least = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(x)), [A @ x == b]).solve(solver="CLARABEL")
    assert ours.status == "converged" and ours.objective == pytest.approx(least, rel=1e-5)


def test_basis_pursuit_evens_out_the_rows_and_matches_highs():
    A = gaussian()[0] * np.geomspace(1e-4, 1e4, 40)[:, None]
    b = sparse_target(A, noise=0)
    ours = basis_pursuit.solve([duck(A[:, :20]), duck(A[:, 20:])], b, column_norms=norms(A))
    assert ours.status == "converged" and ours.method == "accelerated"
    assert ours.objective == pytest.approx(linprog(np.ones(180), A_eq=np.hstack([A, -A]), b_eq=b).fun, rel=1e-6)


VARIANTS = {name: {"method": name} for name in ("stela", "accelerated", "fista", "flexa", "sparsa")} | {
    "mm": {"method": "mm", "penalty": "capped-l1"},
    "gist": {"method": "gist", "penalty": "capped-l1"},
    "intercept": {"intercept": True},
    "free columns": {"weights": np.arange(90) > 1, "intercept": True},
    "mesh": {"topology": "mesh", "intercept": True},
    "tree": {"topology": "tree", "fan_out": 2},
    "bits": {"bits": 8},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_given_norms_give_the_counts_of_the_matrix_and_estimates_its_answer(variant):
    (A, b), options = gaussian(), VARIANTS[variant] | {"mu_ratio": 0.2}
    theirs = lasso.solve(A, b, processors=3, **options)
    for operator in aslinearoperator(A), [duck(part) for part in np.hsplit(A, 3)]:
        ours = lasso.solve(operator, b, processors=3, column_norms=norms(A), **options)
        assert ours.traffic.as_dict() == theirs.traffic.as_dict()
        np.testing.assert_allclose([*ours.x, ours.intercept], [*theirs.x, theirs.intercept], atol=1e-7)
    ours, again = (lasso.solve(duck(A), b, processors=3, **options) for _ in range(2))
    assert ours.status == "converged" and ours.objective == pytest.approx(theirs.objective, rel=1e-5)
    np.testing.assert_array_equal(ours.x, again.x)


def test_basis_pursuit_has_the_counts_of_the_matrix():
    b = sparse_target(A := gaussian()[0], noise=0)
    ours = basis_pursuit.solve(duck(A), b, processors=3, column_norms=norms(A))
    assert ours.traffic.as_dict() == basis_pursuit.solve(A, b, processors=3, method="accelerated").traffic.as_dict()


def test_a_path_picks_its_method_by_the_kind_of_A():
    A, b = gaussian()
    b = b + 1j * sparse_target(A, 5)  # a real operator must never be handed this
    real = duck(A, rmatvec=lambda y: A.T @ y.real)
    ours, theirs = (lasso.path(each, b, count=4, tol=1e-9) for each in (real, A))
    assert (ours.method, theirs.method) == ("accelerated", "working-set")
    np.testing.assert_allclose(ours.path_x, theirs.path_x, atol=1e-6)


def test_the_set_up_takes_a_few_products_whatever_the_columns_and_processors():
    (A, b), calls = gaussian(40, 2000), []
    counted = duck(A, matvec=lambda x: calls.append(0) or A @ x, rmatvec=lambda y: calls.append(1) or y @ A)
    for given, products in (None, 37), (norms(A), 13):
        calls.clear()
        lasso.solve(counted, b, mu_ratio=1, processors=100, column_norms=given)
        assert len(calls) == products + 1  # and the gradient at x = 0


def test_estimates_hold_at_any_scale_and_rounding_is_no_column():
    A = gaussian()[0] * np.geomspace(1e-40, 1e40, 90)
    A[:, 3], A[:, 5] = 0, 0.1
    seen = probing.survey(Products(duck(A), "A"), probing.PROBES)
    assert np.flatnonzero(seen.norms == 0).tolist() == [3] and np.flatnonzero(seen.centred == 0).tolist() == [3, 5]
    assert abs(np.log(np.delete(seen.norms, 3) / np.delete(norms(A), 3) ** 2)).max() < np.log(3)

    Q, B = np.linalg.qr(gaussian(90, 90)[0])[0], gaussian()[0] * (np.arange(90) != 7)
    rounded = aslinearoperator(B @ Q.T) @ aslinearoperator(Q)
    assert 0 < norms(dense(rounded))[7] < 1e-13
    assert lasso.solve(rounded, np.ones(40), mu=0, max_iter=20).x[7] == 0


def test_only_estimates_that_look_alike_are_evened_and_never_by_much():
    alike = np.r_[np.random.default_rng(0).chisquare(32, 500) / 32, 0, 1e-6]
    assert probing.evened(alike)[:500].min() > 0.95 and probing.evened(alike)[500:].tolist() == [0, 4e-6]
    np.testing.assert_array_equal(probing.evened(unlike := alike * np.arange(502)), unlike)


@pytest.mark.parametrize("seed", range(6))
def test_stationarity_holds_with_the_true_norms(seed):
    random = np.random.default_rng(seed)
    A = (random.standard_normal((60, 4)) + 2 * random.standard_normal((60, 1))) * [1e-6, 1, 1e3, 1e6]
    b = random.standard_normal(60)
    ours = lasso.solve(duck(A), b, mu=0, intercept=True, tol=1e-4)
    A, b = A - A.mean(axis=0), b - b.mean()
    assert ours.status == "converged"
    assert np.linalg.norm((A @ ours.x - b) @ A / norms(A)) <= 1e-4 * np.linalg.norm(b)


def test_given_norms_that_centring_cancels_are_estimated():
    A, b = gaussian()
    A[:, 0], A[:, 1] = 1e8 + b, 3
    ours = lasso.solve(duck(A), b, intercept=True, column_norms=norms(A))
    assert ours.status == "converged"
    assert ours.objective == pytest.approx(lasso.solve(A, b, intercept=True).objective, rel=1e-5)


@pytest.mark.parametrize("method", ["block", "working-set", "admm", "greedy", "collect"])
def test_a_method_that_needs_columns_is_refused_and_never_advised(method):
    A, b = gaussian()
    for solve in [lasso.solve, lasso.path] + [basis_pursuit.solve] * (method in ("block", "working-set")):
        with pytest.raises(InputError, match=f"^{method} needs the columns"):
            solve(duck(A), b, method=method)
        assert "working-set" not in solve(duck(A), b, max_iter=1).message


A0, B0 = gaussian()
SHORT = A0 * np.where(np.arange(90) == 4, 1e-12, 1)
FAULTS = [
    (LinearOperator(A0.shape, A0.dot), {}, "A has no adjoint"),
    (duck(A0, rmatvec=None), {}, "A has no adjoint"),
    (duck(A0, rmatvec=lambda y: 1.0001 * y @ A0), {}, "not the adjoint"),
    (duck(A0, rmatvec=lambda y: y @ A0 * (np.arange(90) > 0)), {}, "not the adjoint"),
    (duck(SHORT, rmatvec=lambda y: y @ SHORT * np.where(np.arange(90) == 4, -1, 1)), {}, "not the adjoint"),
    (duck(A0, rmatvec=lambda y: y @ A0 + 100 * (np.arange(90) == 0)), {}, "not the adjoint"),
    (duck(A0, rmatvec=lambda y: np.ones(90)), {}, "not the adjoint"),
    (duck(1j * A0, rmatvec=(1j * A0).T.dot), {}, "not the adjoint"),
    (duck(A0, rmatvec=lambda y: SimpleNamespace().Op), {}, "A has no adjoint"),
    (duck(1j * A0, clinear=False), {}, "linear for real x only"),
    (duck(1j * A0, dtype=float), {}, "declare dtype=complex"),
    (duck(A0, matvec=lambda x: np.full(40, np.nan)), {}, "matvec of A returned NaN"),
    (duck(A0, matvec=lambda x: A0 @ x * (1 if x.all() else np.nan)), {}, "matvec of A returned NaN"),
    (duck(A0, matvec=A0[1:].dot), {}, "must return 40 numbers"),
    (LinearOperator(A0.shape, A0.dot, A0.T[1:].dot), {}, "rmatvec of A must take 40 entries and return 90"),
    (duck(A0, shape=(40, 0)), {}, "at least one row and column"),
    (duck(A0[1:]), {}, "b has 40 entries"),
    ([duck(A0), duck(A0[1:])], {}, "same number of rows"),
    ([duck(A0), A0], {}, "operators only"),
    ([duck(A0), duck(A0)], {"processors": 3}, "lists 2 operators"),
    (duck(A0), {"column_norms": np.ones(89)}, "column_norms has 89 entries"),
    (duck(A0), {"column_norms": norms(A0) * (np.arange(90) != 8)}, "gives 0 for column 8"),
    (duck(A0), {"column_norms": 1e4}, "column_norms gives 1e"),
    (A0, {"column_norms": 1}, "is for an operator"),
]


@pytest.mark.parametrize("A, options, message", FAULTS)
def test_a_fault_is_named(A, options, message):
    for solve in lasso.solve, basis_pursuit.solve:
        with pytest.raises(InputError, match=message):
            solve(A, B0, **options)


def test_an_operator_may_overwrite_its_input_and_reuse_its_output():
    out = np.empty(90)

    def adjoint(y):
        np.dot(y, A0, out=out)
        y[:] = 0
        return out

    ours = lasso.solve(duck(A0, rmatvec=adjoint), B0, method="accelerated")
    assert ours.status == "converged" and gap(A0, B0, ours) <= 1e-6


@pytest.mark.mpi
@pytest.mark.parametrize("topology", ["star", "mesh"])
def test_operators_on_ranks(comm, topology):
    blocks = [duck(part) for part in np.array_split(A0, max(comm.size - (topology == "star"), 1), axis=1)]
    own, options = [*blocks, None][comm.rank], {"topology": topology, "intercept": True}
    for given in None, norms(A0):
        ours = lasso.solve_blocks(comm, own, B0, column_norms=given, **options)
        alone = lasso.solve(blocks, B0, column_norms=given, **options)
        assert ours.status == "converged" and ours.traffic.as_dict() == alone.traffic.as_dict()
        np.testing.assert_array_equal(ours.x, alone.x)
    if comm.rank == 0:
        own.rmatvec = lambda y: np.ones(own.shape[1])
    with pytest.raises(InputError, match="rank 0's block is not the adjoint"):
        lasso.solve_blocks(comm, own, B0, **options)


def test_the_benchmark_runs_at_a_tiny_size(monkeypatch):
    from distspca.study.benchmarks import matrix_free as benchmark

    monkeypatch.setattr(benchmark, "_CASES", benchmark._CASES[2:4])  # each costs a fresh interpreter
    ((_, table),) = benchmark.matrix_free(64, 256, 5)
    assert [row[0] for row in table.rows] == ["lasso", "basis pursuit"]
    assert all(0 < row[-2] < 1024 and row[-1] < bound for row, bound in zip(table.rows, (0.1, 1e-6)))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("solve", [lasso.solve, basis_pursuit.solve])
def test_an_operator_with_real_products_need_not_be_complex_linear(dtype, solve):
    """PyLops marks all that is built on its real FFT so, and may declare it complex."""
    stacked = duck(A0.astype(dtype), matvec=lambda x: (A0 @ x.real).astype(dtype), clinear=False)
    result = solve(stacked, B0, method="accelerated")
    assert result.x.dtype == float and result.objective == pytest.approx(solve(A0, B0).objective, rel=2e-6)
