"""The tutorial's protocols: their answers, and counts that can be worked out by hand."""

import re
import shlex
import sys

import numpy as np
import pytest
from own_protocols import TUTORIAL, arguments, assert_identical, example, mixing_matrix, totals
from support import ROOT, counting_sends, json_of, regression, run

import distspca
from distspca import protocol as dp
from distspca.core.identity import by_problem

AN_ITERATION = {"gossip": (16, 16 * 800, 1), "federated": (16, 8 * (400 + 120), 2), "push_sum": (8, 8 * 8 * 21, 1)}


@pytest.mark.parametrize("name", AN_ITERATION)
def test_the_counts_are_those_of_the_text(name, script):
    assert len(TUTORIAL[f"{name}.py"].splitlines()) < 40
    result = dp.run(**arguments(name))
    assert result.status == "converged" and result.details["stopped_by"] == "observer"
    assert totals(result) == tuple(result.iterations * each for each in AN_ITERATION[name])
    assert result.history["bytes"].tolist() == [AN_ITERATION[name][1] * done for done in range(result.iterations + 1)]
    status, report = script(f"{name}.py")
    assert status == 0 and report["traffic"] == result.traffic.as_dict()


def test_gossip_is_the_powers_of_the_mixing_matrix():
    starts = np.array([np.random.default_rng(node).standard_normal(100) for node in range(8)])
    result = dp.run(**arguments("gossip"))
    np.testing.assert_allclose(result.x, np.linalg.matrix_power(mixing_matrix(dp.ring(8)), 66) @ starts, atol=1e-13)
    assert (
        f"{result.iterations} iterations, which makes {totals(result)[0]:,}"
        in (ROOT / "docs/guide/protocol.md").read_text()
    )


def test_federated_averaging_and_push_sum_find_their_answers():
    np.testing.assert_allclose(dp.run(**arguments("federated")).x[0], example("federated").best, atol=1e-6)
    np.testing.assert_allclose(dp.run(**arguments("push_sum")).x[3], example("push_sum").VALUES.mean(axis=0), atol=1e-6)


@pytest.mark.parametrize("name", AN_ITERATION)
def test_a_resumed_run_is_the_unbroken_one(name, tmp_path):
    stopped = dp.run(**arguments(name), checkpoint=tmp_path, callback=lambda progress: progress.iteration == 7)
    assert (stopped.status, stopped.iterations) == ("interrupted", 7)
    seen = []
    resumed = dp.run(**arguments(name), checkpoint=tmp_path, callback=lambda progress: seen.append(progress.iteration))
    assert seen[0] == 8
    assert_identical(resumed, dp.run(**arguments(name)))


@pytest.mark.mpi
@pytest.mark.parametrize("name", AN_ITERATION)
def test_the_same_over_mpi_and_resumed_there(name, comm, tmp_path):
    alone = dp.run(**(options := arguments(name) | {"tol": 0.05}))
    assert_identical(dp.run(**options, comm=comm), alone)
    assert dp.run(**options, checkpoint=tmp_path, max_iter=3).status == "max_iter"  # every rank in its own folder
    assert_identical(dp.run(**options, comm=comm, checkpoint=tmp_path), alone)


def test_mpi_is_handed_the_counted_messages_beside_the_observers(script, tmp_path):
    counting = counting_sends(tmp_path, "-DLEAST_TAG=128")
    (tmp_path / "federated.py").write_text(TUTORIAL["federated.py"].replace("dp.star(8)", "dp.star(2)"))
    for name, ranks, *more in [("gossip", 3, "--loss=0.2", "--delay=1"), ("federated", 3), ("push_sum", 6)]:
        words = (sys.executable, f"{name}.py", "--json", "--max-iter=5", *more)
        job = run(*counting, *words, ranks=ranks, cwd=tmp_path)
        sent, total = np.array(re.findall(r"sent (\d+) (\d+)", job.stderr), int), json_of(job, 3)["traffic"]["total"]
        assert sent.sum(axis=0).tolist() == [total["messages"], total["bytes"]] and total["messages"] >= 20


def test_ista_stops_by_its_own_messages_and_matches_scikit_learn(script, tmp_path):
    from sklearn.linear_model import Lasso  # not on every rank that collects this file

    A, b, mu = regression(30, 70)
    np.savez("data.npz", A=A + 3, b=b + 5)
    flags = ("--data", "data.npz", "--mu", mu, "--intercept", "--processors", 5, "--step", 0.005, "--tol", 1e-7)
    (tmp_path / "on_a_tree.py").write_text(TUTORIAL["ista.py"].replace("dp.star", "dp.tree"))
    _, star = script("ista.py", *flags, "--out", "star")
    _, tree = script("on_a_tree.py", *flags, "--fan-out", 2)
    updates, result = star["iterations"], distspca.load("star")
    model = Lasso(mu / 30, tol=1e-12, max_iter=10**6).fit(A + 3, b + 5)
    np.testing.assert_allclose([*result.x, result.intercept], [*model.coef_, model.intercept_], atol=1e-4)
    assert star["details"]["stopped_by"] == "nodes" and tree["iterations"] == updates
    assert totals(result) == (5 * (2 * updates + 1), 5 * 8 * (30 + 32) * updates, 2 * updates + 1)
    assert tree["traffic"]["total"]["rounds"] == 2 * (2 * updates + 1)


def test_the_commands_of_the_text(script, command):
    """Those that need no launcher."""
    assert script("gossip.py", "--step", 0.8, "--out", "runs/gossip")[0] == 0
    lines = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/guide/protocol.md").read_text(), re.S)).splitlines()
    for first, *words in map(shlex.split, lines):
        if first == "python":
            assert script(*words)[0] == 0, words
        elif first == "distspca" and words[0] != "report":
            assert (job := command(*words)).returncode == 0, job.stderr
    mine = {name: distspca.load(f"runs/mine/{name}") for name in ("stela", "fista", "ista")}
    objectives = [result.objective for result in mine.values()]
    assert len(by_problem(mine)) == 1 and np.ptp(objectives) < 1e-4 * min(objectives)
    assert all(result.details["cut_off"]["accuracy"] == 1e-4 for result in mine.values())
