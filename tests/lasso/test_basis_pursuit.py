"""Basis pursuit against HiGHS: in float64 and on few bits, on a star and a tree, unbroken and resumed."""

from copy import deepcopy

import numpy as np
import pytest
from pairs.lasso_oracle import least_l1_norm
from same_run import assert_same_run
from scipy import sparse
from scipy.io import mmread
from scipy.optimize import linprog
from support import json_of, module, public_data, regression, run

import distspca
from distspca import basis_pursuit
from distspca.basis_pursuit import lagrangian
from distspca.basis_pursuit.options import Options
from distspca.core.session import Session
from distspca.io import checkpoints
from distspca.lasso.model.problem import from_ranks

METHODS = ("working-set", "stela", "accelerated", "block")
TREE = {"topology": "tree", "fan_out": 2}
FLAGS = ("--rows", 12, "--cols", 24, "--processors", 3, "--tol", 1e-4)


def target_for(A, density, seed):
    random = np.random.default_rng(seed)
    return A @ (random.standard_normal(A.shape[1]) * (random.random(A.shape[1]) < density))


def assert_matches_highs(A, density, seed, **options):
    b = target_for(A, density, seed)
    both = sparse.hstack([sparse.csc_array(A), -sparse.csc_array(A)])
    result = basis_pursuit.solve(A, b, processors=3, **options)
    assert result.status == "converged"
    assert abs(result.x).sum() == pytest.approx(linprog(np.ones(both.shape[1]), A_eq=both, b_eq=b).fun, rel=1e-6)
    assert np.linalg.norm(A @ result.x - b) <= 1e-7 * np.linalg.norm(b)
    return result


@pytest.mark.parametrize("method", METHODS)
def test_generated_on_a_star_a_tree_and_few_bits(method):
    star, tree, coded, _ = (
        assert_matches_highs(regression()[0], 0.1, 0, method=method, **way)
        for way in ({}, TREE, {"bits": 4}, {"bits": 32} | TREE)
    )
    assert tree.iterations == star.iterations and tree.traffic.total.rounds > star.traffic.total.rounds
    assert coded.traffic.total.bytes < 0.8 * star.traffic.total.bytes and coded.details["final_bits"] < 32


@pytest.mark.parametrize("seed", range(6))
def test_beyond_exact_recovery_and_with_uneven_rows(seed):
    for way in ({}, {"bits": 3} | TREE):
        assert_matches_highs(regression(seed=seed)[0] * np.geomspace(1e-3, 1e3, 30)[:, None], 0.6, seed, **way)


@pytest.mark.parametrize("name", ["lp_afiro.mtx", "lp_share1b.mtx"])
@pytest.mark.parametrize("density", [0.05, 0.2, 1.0])
@pytest.mark.parametrize("bits", [64, 4])
def test_lp_matrices(name, density, bits):
    assert_matches_highs(sparse.csc_array(mmread(public_data(name))), density, 1, bits=bits)


@pytest.mark.parametrize("way", [{}, {"bits": 3, "method": "block"}])
def test_no_solution_and_the_zero_solution(way):
    A, b, _ = regression(30, 5)
    assert basis_pursuit.solve(A, b, **way).status == "infeasible"
    zero = basis_pursuit.solve(A, 0 * b, **way)
    assert (zero.status, zero.x.any()) == ("converged", False)


def test_a_tolerance_below_rounding_is_no_sign_of_infeasibility():
    A = regression(3, 5)[0]
    result = basis_pursuit.solve(A, A @ np.arange(5.0), tol=1e-17)
    assert result.status == "stalled" and result.details["infeasibility"] < 1e-14


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"tol": 1e-2}, {"tol": 1e-5}])
@pytest.mark.parametrize("method", METHODS)
def test_on_few_bits_the_certificate_is_that_of_the_x_returned(method, limit):
    A = regression(10, 24, is_complex=True)[0]
    A /= np.linalg.norm(A, axis=1)[:, None]
    b = target_for(A, 0.3, 0)
    result = basis_pursuit.solve(A, b, method=method, bits=3, processors=3, **limit)
    infeasibility = np.linalg.norm(A @ result.x - b) / np.linalg.norm(b)
    assert result.details["infeasibility"] == pytest.approx(infeasibility, rel=1e-9, abs=1e-14)
    assert result.status == ("converged" if "tol" in limit else "max_iter")
    assert infeasibility - 1e-14 <= result.certificate <= limit.get("tol", np.inf)
    assert 1 - least_l1_norm(A, b) / result.objective <= result.certificate + 1e-7


@pytest.mark.parametrize("way", [{}, {"bits": 4} | TREE], ids=["exact", "coded"])
@pytest.mark.parametrize("method", METHODS)
def test_a_checkpoint_from_any_update_resumes_exactly(method, way, monkeypatch, tmp_path):
    A = regression(8, 14)[0] * np.geomspace(1, 100, 8)[:, None]
    b, options = target_for(A, 0.15, 0), {"method": method, "processors": 3, "tol": 1e-4} | way
    write, saved = checkpoints.write_checkpoint, []
    monkeypatch.setattr(checkpoints, "write_checkpoint", lambda folder, *contents: saved.append(deepcopy(contents)))
    whole = basis_pursuit.solve(A, b, checkpoint=tmp_path, checkpoint_every=0, **options)
    assert_same_run(whole, basis_pursuit.solve(A, b, **options))
    assert len(saved) >= 3
    for contents in saved[:: 1 + len(saved) // 8] + saved[-1:]:
        write(tmp_path, *contents)
        assert_same_run(whole, basis_pursuit.solve(A, b, checkpoint=tmp_path, **options))


def test_a_run_resumes_on_another_number_of_ranks(command, tmp_path):
    flags = (*FLAGS, "--method", "block", "--bits", 4, "--topology", "tree", "--fan-out", 2)
    command("basis_pursuit", *flags, "--out", "whole")
    assert command(
        "basis_pursuit", *flags, "--max-iter", 2, "--checkpoint", "saved", "--checkpoint-every", 0
    ).returncode
    resumed = run(*module("basis_pursuit", *flags, "--checkpoint", "saved", "--out", "resumed"), ranks=3, cwd=tmp_path)
    assert resumed.returncode == 0 and "after 1 iterations" in resumed.stderr, resumed.stderr
    assert_same_run("whole", "resumed")


def test_compare_takes_bits_and_skips_the_mesh(command):
    axes = ("--bits", "64,4", "--topologies", "tree,mesh")
    table = json_of(command("compare", "basis_pursuit", *FLAGS, *axes, "--json"))
    assert [row["precision"].split()[0] for row in table["runs"]] == ["64", "4"] * 2
    assert len(table["skipped"]) == 4 and all("mesh" in label for label in table["skipped"])


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
def test_ranks_count_a_coded_tree_as_one_process_does(comm, method):
    A = np.asfortranarray(regression(10, 24)[0] * np.geomspace(1, 100, 10)[:, None])
    b, options = target_for(A, 0.3, 0), {"method": method, "bits": 4, "tol": 1e-2} | TREE
    processors, session = max(comm.size - 1, 1), Session.of_caller(comm, None)
    block = np.array_split(A, processors, axis=1)[comm.rank] if comm.rank < processors else None
    result = lagrangian.run(from_ranks(session.world, block, b, True), Options(**options), session)
    assert_same_run(session.share(result, distspca.Result), basis_pursuit.solve(A, b, processors=processors, **options))
