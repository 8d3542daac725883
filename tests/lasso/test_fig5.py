"""Fig. 5: its iterates, its messages, and the traps of the printed formulas."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import json_of, lasso_gap, plain_stela, public_data, regression, run

from distspca import lasso
from distspca.core.session import Session
from distspca.framework import Constant
from distspca.lasso.example import Example


@given(st.integers(0, 999), st.integers(1, 9), st.integers(0, 15))
def test_iterates_and_counts(seed, processors, updates):
    A, b, mu = regression(seed=seed)
    result = lasso.solve(A, b, mu, processors=processors, tol=0, max_iter=updates)
    assert (result.status, result.iterations) == ("max_iter", updates)
    np.testing.assert_allclose(result.x, plain_stela(A, b, mu, updates), atol=1e-10)
    one_update = np.array([4 * processors, 8 * (2 * processors * 30 + 2 * 70), 4])
    counts = result.traffic.phases["iterate"]
    assert [counts.messages, counts.bytes, counts.rounds] == list((updates + 0.5) * one_update)
    assert result.traffic["phases"]["setup"] == {"messages": processors, "bytes": 8 * 70, "rounds": 1}


@pytest.mark.parametrize("topology", ["star", "mesh"])
def test_the_line_search_costs_no_message(topology):
    A, b, mu = regression()
    rules = ("exact", "successive", "constant", "diminishing", "diminishing-ratio")
    runs = [lasso.solve(A, b, mu, step=rule, processors=4, topology=topology, tol=0, max_iter=10) for rule in rules]
    assert all(each.traffic.as_dict() == runs[0].traffic.as_dict() for each in runs)
    assert len({each.objective for each in runs}) == len(rules)


def test_the_mesh_takes_the_same_steps_with_no_centre():
    A, b, mu = regression()
    result = lasso.solve(A, b, mu, topology="mesh", processors=5, tol=0, max_iter=9)
    np.testing.assert_allclose(result.x, plain_stela(A, b, mu, 9), atol=1e-11)
    assert "central" not in result.traffic.nodes
    assert result.traffic["steps"]["M1"] == {"messages": 10 * 20, "bytes": 10 * 20 * 8 * (30 + 7), "rounds": 10}


def test_a_step_that_diverges_is_reported():
    result = lasso.solve(*regression(), step=Constant(1.0))
    assert result.status == "stalled" and "diverged" in result.message


def test_the_example_does_not_depend_on_the_split():
    A, b = Example(20, 50, seed=3).arrays()
    split = Example(20, 50, seed=3).distribute(Session(), 7)
    np.testing.assert_allclose(np.hstack(list(split.matrices.values())), A, rtol=1e-14)
    np.testing.assert_allclose(split.target, b, atol=1e-14)
    np.testing.assert_allclose(np.linalg.norm(A, axis=1), 1)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_certificate_is_of_the_returned_x_after_thousands_of_updates(dtype):
    A, b, mu = regression()
    A = (A + 0.4).astype(dtype)
    result = lasso.solve(A, b, mu / 10, tol=1e-10, max_iter=10**5, processors=2)
    assert result.status == "converged" and result.iterations > 2000
    assert result.certificate == pytest.approx(lasso_gap(A, b, mu / 10, result.x), abs=2e-12)


def test_golub():
    with np.load(public_data("golub.npz")) as data:
        result = lasso.solve(data["A"], data["b"], intercept=True, processors=8)
    assert result.objective == pytest.approx(1.11611386977203, rel=1e-9) and np.count_nonzero(result.x) == 14


def test_running_out_of_iterations_is_said_plainly(command):
    job = command(
        "lasso", "--data", public_data("gasoline.npz"), "--intercept", "--mu-ratio", 1e-3, "--processors", 1, "--json"
    )
    report = json_of(job, 3)
    assert (report["status"], report["iterations"]) == ("max_iter", 10_000)
    assert f"{report['certificate']:.3g}" in job.stderr and "working-set" in job.stderr


def test_a_dense_fig5_run_loads_nothing_heavy():
    script = (
        "import sys; from distspca.__main__ import main; main(['lasso', '--rows=9', '--cols=9']); print(*sys.modules)"
    )
    loaded = set(run(sys.executable, "-c", script).stdout.split())
    assert "distspca.lasso.methods.stela" in loaded and not loaded & {"numba", "scipy", "matplotlib", "h5py", "mpi4py"}


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**70 + 5, np.int64(9)])
def test_each_column_has_the_stream_of_its_seed_and_number(seed):
    streams = [np.random.Generator(np.random.SFC64([seed, 2, number])) for number in (3, 4)]
    expected = np.transpose([stream.standard_normal(6) for stream in streams])
    np.testing.assert_array_equal(Example(6, 9, seed=seed).raw_columns(3, 5), expected)
