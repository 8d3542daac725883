"""Few bits, trees and `collect`: the same answer and the same guarantee, for fewer bytes or a lighter centre."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import SMALL, assert_rounds_are_the_chain, lasso_gap, public_data, regression

import distspca
from distspca import InputError, lasso
from distspca.lasso.protocols.block import Evidence

ON_A_GRID = {name: {"method": name} for name in ("stela", "accelerated", "block", "working-set")} | {
    "mesh": {"topology": "mesh"},
    "block on a tree": {"method": "block", "topology": "tree", "fan_out": 2},
    "stela on a tree": {"topology": "tree", "fan_out": 2},
    "working-set on a tree": {"method": "working-set", "topology": "tree", "fan_out": 2},
}
BASELINES = ("fista", "admm", "flexa", "sparsa", "greedy", "collect")
on_a_grid = pytest.mark.parametrize("options", ON_A_GRID.values(), ids=ON_A_GRID)


def of_kind(kind, rows=30, columns=40, seed=0):
    A, b, _ = regression(rows, columns, seed, is_complex=kind == "complex")
    if kind == "badly scaled":
        A, b = A * np.geomspace(1e-31, 1e-29, columns), b * 1e25
    return sparse.csc_array(A * (abs(A) > 1)) if kind == "sparse" else A, b


KINDS = ["dense", "complex", "sparse", "badly scaled"]


@on_a_grid
@settings(max_examples=6)
@given(
    seed=st.integers(0, 999),
    kind=st.sampled_from(KINDS),
    rows=st.sampled_from([30, 6]),
    bits=st.sampled_from([3, 4, 7, 16, 32]),
    tol=st.sampled_from([1e-10, 1e-6]),
)
def test_converged_certifies_the_returned_x(options, seed, kind, rows, bits, tol):
    A, b = of_kind(kind, rows, 20, seed)
    result = lasso.solve(A, b, mu_ratio=0.3, bits=bits, tol=tol, intercept=True, processors=4, **options)
    exact = lasso.solve(A, b, mu_ratio=0.3, tol=1e-13, intercept=True, method="working-set")
    assert result.status == "converged" and result.details["mu"] == pytest.approx(exact.details["mu"], rel=1e-13)
    mu, residual = exact.details["mu"], A @ result.x + result.intercept - b
    scored = np.vdot(residual, residual).real / 2 + mu * abs(result.x).sum()
    assert result.objective == pytest.approx(scored, rel=tol / 10)
    assert scored / exact.objective - 1 <= result.certificate + 1e-13 <= tol + 1e-13
    assert lasso_gap(A, b, mu, result.x, result.intercept) < 1.01 * tol


@on_a_grid
@pytest.mark.parametrize("seed", [24, 32])
def test_error_feedback_converges_quickly_where_one_step_would_solve_it(options, seed):
    A, b, mu = regression(90, 4, seed)
    result = lasso.solve(A, b, mu, bits=3, tol=1e-10, **options)
    assert result.status == "converged" and result.iterations < 80


@pytest.mark.parametrize("method", ["stela", "accelerated", "block"])
@pytest.mark.parametrize("shape", [(1, 30), (20, 4), (5, 4)])
def test_tiny_problems_at_three_bits_neither_diverge_nor_crawl(method, shape):
    for seed in range(8):
        A, b, mu = regression(*shape, seed)
        result = lasso.solve(A + 0.7 * np.roll(A, 1, 1), b, mu, bits=3, method=method, processors=4, max_iter=5000)
        assert result.status == "converged" and result.iterations < 5000


@on_a_grid
@pytest.mark.parametrize(
    "model", [{"penalty": "capped-l1"}, {"stop": "error"}, {"weights": np.arange(12) > 1}], ids=str
)
def test_where_no_gap_closes_the_verdict_rests_on_exact_sums(options, model):
    A, b, _ = regression(30, 12, 1)
    coded = lasso.solve(A, b, mu_ratio=0.2, bits=4, tol=1e-9, processors=3, **options, **model)
    again = lasso.solve(A, b, coded.details["mu"], x0=coded.x, max_iter=0, **model)
    assert coded.status == "converged" and coded.certificate == pytest.approx(again.certificate, abs=1e-13)


def test_after_four_failed_proofs_from_the_coded_residual_block_verifies_exactly(monkeypatch):
    def with_a_large_error(self, other):
        return Evidence(self.sums.plus(other.sums), 1.0)

    monkeypatch.setattr(Evidence, "plus", with_a_large_error)
    A, b, mu = regression()
    result = lasso.solve(A, b, mu, method="block", bits=4, processors=2)
    assert result.status == "converged" and lasso_gap(A, b, mu, result.x) < 1.01e-6
    steps = result.traffic.steps
    assert (steps["finish.certify"].messages, steps["finish.residual"].messages) == (4 * 2, 2)


@on_a_grid
def test_a_path_on_few_bits(options):
    A, b, _ = regression(30, 20)
    coded = lasso.path(A, b, count=3, mu_ratio=0.2, bits=4, processors=3, **{"method": "stela"} | options)
    assert coded.status == "converged" and not coded.path_x[0].any()
    assert coded.path_objective == pytest.approx(lasso.path(A, b, count=3, mu_ratio=0.2).path_objective, rel=2e-6)


@pytest.mark.parametrize(("method", "bits", "share"), [("stela", 8, 0.2), ("block", 3, 0.1), ("working-set", 4, 0.4)])
def test_few_bits_are_few_bytes(method, bits, share):
    A, b, mu = regression(400, 600)
    exact, coded = (lasso.solve(A, b, mu, method=method, bits=each, processors=2) for each in (64, bits))
    assert coded.status == "converged" and coded.traffic.total.bytes < share * exact.traffic.total.bytes


def test_a_sparse_product_travels_as_its_nonzeros_only_when_coded():
    random = np.random.default_rng(0)
    A = sparse.random_array((3000, 60), density=0.002, format="csc", rng=random)
    runs = [
        lasso.solve(A, A.sum(axis=1), intercept=True, processors=6, bits=bits, tol=0, max_iter=3) for bits in (64, 32)
    ]
    assert runs[0].traffic.steps["S2.2"].bytes == 3 * 6 * 8 * 3000 > 20 * runs[1].traffic.steps["S2.2"].bytes


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("tol", [1e-6, 1e-10])
def test_the_baselines_in_single_precision(method, kind, tol):
    A, b = of_kind(kind, 40, 20)
    result = lasso.solve(A, b, method=method, bits=32, tol=tol, intercept=True, processors=2)
    assert result.status == "converged"
    assert lasso_gap(A, b, result.details["mu"], result.x, result.intercept) < 1.01 * tol


@pytest.mark.parametrize("method", ["stela", "accelerated", "block", "working-set", *BASELINES])
@pytest.mark.parametrize(("kind", "fan_out"), [("dense", 1), ("complex", 2), ("sparse", 3)])
def test_a_tree_has_the_iterates_of_the_star(method, kind, fan_out):
    A, b = of_kind(kind)
    options = {"method": method, "processors": 13, "intercept": True, "tol": 0, "max_iter": 6, "x0": np.eye(40)[-1]}
    star, tree = lasso.solve(A, b, **options), lasso.solve(A, b, topology="tree", fan_out=fan_out, **options)
    np.testing.assert_allclose(tree.x, star.x, atol=1e-9)
    central = len(tree.traffic.nodes) - 1
    assert len({row[1] for rows, _ in tree.traffic.repeats() for row in rows.tolist() if row[2] == central}) <= fan_out


def test_a_tree_of_three_levels_by_hand():
    A, b, mu = regression()
    tree = lasso.solve(A, b, mu, method="block", processors=14, topology="tree", fan_out=2, tol=0, max_iter=4)
    assert tree.traffic["steps"]["B1"] == {"messages": 5 * 14, "bytes": 5 * 14 * 8 * (30 + 4), "rounds": 5 * 3}
    assert tree.traffic["steps"]["B2"] == {"messages": 5 * 14, "bytes": 5 * 8 * (14 * 38 + 6), "rounds": 5 * 3}


@pytest.mark.parametrize("method", ["stela", "block", "working-set", "greedy", "collect"])
def test_the_rounds_of_a_coded_tree_are_its_longest_chain(command, method):
    flags = (
        "--method",
        method,
        "--topology=tree",
        "--fan-out=2",
        "--bits=32",
        "--mu-ratio=0.5",
        "--trace",
        "--out=run",
    )
    assert command("lasso", *SMALL, *flags).returncode == 0
    assert_rounds_are_the_chain(distspca.load("run"))


@pytest.mark.parametrize("kind", KINDS)
def test_collect_sends_the_matrix_once(kind):
    A, b = of_kind(kind)
    result = lasso.path(A, b, count=3, method="collect", intercept=True, processors=3)
    size = 12 * A.nnz + 4 * 40 if kind == "sparse" else A.nbytes
    assert result.traffic["total"] == {"messages": 3, "bytes": size, "rounds": 1}
    assert lasso_gap(A, b, result.path_mu[-1], result.x, result.intercept) < 1.01e-6


@pytest.mark.parametrize("name", ["gasoline", "golub"])
@pytest.mark.parametrize("method", ["block", "working-set"])
def test_three_bits_on_real_data(name, method):
    with np.load(public_data(f"{name}.npz")) as data:
        A, b = data["A"], data["b"]
    result = lasso.solve(A, b, intercept=True, method=method, bits=3, processors=4)
    assert result.status == "converged" and lasso_gap(A, b, result.details["mu"], result.x, result.intercept) < 1.01e-6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bits": 2}, "64, 32, or 3 to 16"),
        ({"bits": 20}, "got 20"),
        ({"bits": 8, "method": "fista"}, "fista runs on 64 or 32 bits"),
        ({"fan_out": 3}, "for the tree topology"),
        ({"topology": "tree", "fan_out": 0}, "fan_out must be"),
    ],
)
def test_bad_signaling_options(options, words):
    with pytest.raises(InputError, match=words):
        lasso.solve(*regression(), **options)
