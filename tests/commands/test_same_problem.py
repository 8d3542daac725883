"""Stored work belongs to one problem, and `compare --accuracy` counts up to where a run truly is that accurate."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Lasso
from stopping import stopped_at
from support import assert_refused, json_of, module, regression, run

import distspca

FILE = ("lasso", "--data", "d.npz", "--processors", 3)
SWEEP = 'command = "lasso"\n[fixed]\ndata = "d.npz"\nprocessors = 2\n{}\n[vary]\nmu_ratio = {}\n'


def write_problem(seed=0):
    A, b, _ = regression(40, 60, seed)
    np.savez("d.npz", A=A, b=b)
    return A, b


def optimum(A, b, ratio, weights=1.0):
    A = A / weights
    mu = ratio * abs(A.T @ b).max()
    x = Lasso(mu / len(b), fit_intercept=False, tol=1e-12, max_iter=100_000).fit(A, b).coef_
    return 0.5 * np.sum((A @ x - b) ** 2) + mu * abs(x).sum()


def error(A, b, result, ratio=0.1):
    """Of the x that was returned, not of the objective that was reported."""
    objective = 0.5 * np.sum((A @ result.x - b) ** 2) + result.details["mu"] * abs(result.x).sum()
    return objective / optimum(A, b, ratio) - 1


@pytest.mark.parametrize("is_added", [True, False])
def test_a_checkpoint_names_the_option_that_only_one_run_has(command, is_added):
    write_problem()
    np.save("w.npy", np.linspace(0.5, 3, 60))
    solve, weights = (*FILE, "--quiet", "--checkpoint", "saved", "--checkpoint-every", 0), ("--weights", "w.npy")
    command(*solve, *weights * (not is_added), "--max-iter", 5)
    assert_refused(command(*solve, *weights * is_added), "another problem", "weights was", "not given")


@pytest.mark.parametrize("method", ["stela", "block", "working-set"])
@pytest.mark.parametrize("bits", [3, 6])
def test_a_coded_run_is_cut_off_at_the_first_update_that_is_accurate(command, method, bits):
    A, b = write_problem(5)
    json_of(
        command("compare", *FILE, "--methods", method, "--bits", bits, "--accuracy", 1e-3, "--out", "runs", "--json")
    )
    cut = distspca.load(f"runs/{method}")
    assert cut.status == "converged" and error(A, b, cut) <= 1.002e-3
    alone = (*FILE, "--method", method, "--bits", bits, "--max-iter")
    command(*alone, cut.iterations, "--out", "same")
    command(*alone, cut.iterations - 1, "--out", "earlier")
    assert distspca.load("same").traffic.total == cut.traffic.total
    assert error(A, b, distspca.load("earlier")) > 1e-3


@pytest.mark.parametrize("flags", [(), ("--bits", 4), ("--topology", "mesh")], ids=str)
def test_a_path_is_cut_off_at_each_mu(command, flags):
    A, b = write_problem()
    whole = json_of(command(*FILE, "--path", 4, *flags, "--json"))
    command("compare", *FILE, "--path", 4, *flags, "--methods", "stela", "--accuracy", 1e-4, "--out", "runs")
    cut = distspca.load("runs/stela")
    assert cut.status == "converged" and cut.traffic.total.bytes < whole["traffic"]["total"]["bytes"]
    reached = 0.5 * np.sum((cut.path_x @ A.T - b) ** 2, axis=1) + cut.path_mu * abs(cut.path_x).sum(axis=1)
    errors = reached / [optimum(A, b, ratio) for ratio in np.geomspace(1, 0.1, 4)] - 1
    assert errors.max() <= 1.02e-4 and errors[1:].min() > 1e-7


def test_ranks_cut_off_as_one_process_does(command, tmp_path):
    write_problem(5)
    flags = (*FILE, "--methods", "stela", "--bits", "64,3", "--accuracy", 1e-3, "--json")
    tables = json_of(command("compare", *flags)), json_of(run(*module("compare", *flags), ranks=2, cwd=tmp_path))
    alone, ranks = ([[row[name] for name in ("status", "iterations", "bytes")] for row in t["runs"]] for t in tables)
    assert alone == ranks


def test_a_run_is_judged_only_against_runs_of_its_own_problem(command):
    A, b = write_problem()
    variants = ("--variant=--penalty l1", "--variant=--penalty log", "--variant=--mu-ratio 0.3")
    ended = command("compare", *FILE, *variants, "--json")
    plain, _, other = json_of(ended)["runs"]
    assert plain["objective"] == pytest.approx(optimum(A, b, 0.1), rel=1.01e-4)
    assert other["objective"] == pytest.approx(optimum(A, b, 0.3), rel=1.01e-4)
    assert "other penalty" in ended.stderr and "mu-ratio 0.3 (other mu)" in ended.stderr


def test_compare_says_which_flag_its_runs_overrule(command):
    write_problem()
    ended = command("compare", *FILE, "--method", "block", "--methods", "stela,fista", "--quiet")
    assert ended.returncode == 0 and "--method block is not used" in ended.stderr and "running" not in ended.stderr


@pytest.mark.parametrize("changed", ["data", "weights"])
def test_a_sweep_solves_again_when_a_file_has_changed(command, changed):
    (A, b), weights = write_problem(), np.linspace(0.5, 3, 60)
    np.save("w.npy", weights)
    Path("s.toml").write_text(SWEEP.format('weights = "w.npy"', [0.1]))
    (before,) = json_of(command("sweep", "s.toml", "--json"))["summary"]
    if changed == "data":
        A, b = write_problem(1)
    else:
        np.save("w.npy", weights := weights[::-1])

    Path("s.toml").write_text(SWEEP.format('weights = "w.npy"', [0.1, 0.2]))
    assert command("sweep", "s.toml", "--array").stdout == "0,1\n"
    assert json_of(command("sweep", "s.toml", "--merge", "--json"), 3)["summary"] == []
    means = [row["objective mean"] for row in json_of(command("sweep", "s.toml", "--json"))["summary"]]
    assert means == pytest.approx([optimum(A, b, ratio, weights) for ratio in (0.1, 0.2)], rel=1e-5)
    (outdated,) = Path("runs/s/outdated").iterdir()
    assert distspca.load(outdated).objective == before["objective mean"]


def test_a_sweep_drops_the_checkpoint_of_data_that_has_changed(command):
    write_problem()
    Path("s.toml").write_text(SWEEP.format("", [0.1]))
    with stopped_at(3):
        assert command("sweep", "s.toml").returncode == 3
    A, b = write_problem(1)
    ended = command("sweep", "s.toml", "--json")
    assert json_of(ended)["summary"][0]["objective mean"] == pytest.approx(optimum(A, b, 0.1), rel=1e-5)
    assert "Starting afresh" in ended.stderr


def test_results_of_two_contents_are_not_merged_where_the_file_is_absent(command):
    Path("s.toml").write_text(SWEEP.format("", [0.1, 0.2]))
    for task in (0, 1):
        write_problem(task)
        assert command("sweep", "s.toml", "--task", task).returncode == 0
    Path("d.npz").unlink()
    assert_refused(command("sweep", "s.toml", "--merge"), "tasks 0 and 1", "different contents of d.npz")


def test_a_sweep_of_an_earlier_release_is_kept_with_a_note(command):
    """Those results have no digest of the data, unless they were saved with checkpoints."""
    write_problem()
    Path("s.toml").write_text(SWEEP.format("", [0.1]))
    command("sweep", "s.toml")
    (file,) = Path("runs/s").glob("*/result.json")
    record = json.loads(file.read_text())
    del record["parameters"]["content"]
    file.write_text(json.dumps(record))
    said = command("sweep", "s.toml").stderr
    assert "skipping 1 finished of 1" in said and "do not record their files' content" in said


def test_a_report_ranks_by_the_content_of_a_file_not_by_its_name(command):
    from distspca.core.identity import by_problem

    write_problem()
    shutil.copy("d.npz", "copy.npz")
    command(*FILE, "--out", "first")
    command("lasso", "--data", "copy.npz", "--method", "fista", "--out", "copy")
    write_problem(1)
    command(*FILE, "--out", "rewritten")
    groups = by_problem({name: distspca.load(name) for name in ("first", "rewritten", "copy")})
    assert list(map(list, groups)) == [["first", "copy"], ["rewritten"]]


def test_a_result_lists_its_solution_among_its_attributes():
    assert {"x", "intercept", "traffic"} <= set(dir(distspca.lasso.solve(*regression()[:2])))


@pytest.mark.parametrize(
    ("flags", "skipped"),
    [
        ("sumrate --users 2 --methods sjbr,accelerated --step constant", "accelerated"),
        ("ee --cells 2 --rx 1 --tx 2 --methods spca,slbm --objective see", "slbm"),
        ("uplink --users 2 --methods spca,slbm --flows per-bs", "slbm per-bs"),
    ],
)
def test_compare_skips_a_refused_method_before_it_runs_any(command, flags, skipped):
    table = json_of(command("compare", *flags.split(), "--json"))
    assert list(table["skipped"]) == [skipped] and len(table["runs"]) == 1


def test_a_run_that_has_diverged_sets_no_goal(command):
    write_problem()
    flags = ("--methods", "stela", "--step", "constant", "--step-size", 1, "--accuracy", 1e-3, "--out", "runs")
    assert "no run has an answer" in command("compare", *FILE, *flags).stdout
    assert "diverged" in distspca.load("runs/stela").message
