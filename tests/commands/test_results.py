import csv
import errno
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from support import SMALL, TESTS, assert_refused, json_of, regression

import distspca
from distspca.__main__ import COMMANDS
from distspca.tasks.solvers import SOLVERS


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_solves_its_example_and_stores_it(command, name):
    report = json_of(command(name, "--json", "--out", "run"))
    assert report == json.loads(Path("run/result.json").read_text())
    assert report["format_version"] == 2 and report["problem"] == name and report["timing"]["solve_s"] > 0
    assert {"versions", "ranks", "threads"} <= report["environment"].keys()
    with open("run/traffic.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["phase"] != "data"]
    for column in ("messages", "bytes"):
        assert sum(int(row[column]) for row in rows) == report["traffic"]["total"][column]
    result = distspca.load("run")
    assert result.traffic.as_dict() == report["traffic"] and result.history["bytes"][-1] == result.traffic.total.bytes
    assert result.history["iteration"].tolist() == list(range(report["iterations"] + 1))
    assert len(result.timing["compute_s"]) == len(result.timing["waiting_s"]) == len(result.traffic.nodes)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_tolerance_of_zero_runs_exactly_max_iter(command, name):
    sizes = {"lasso": SMALL, "basis_pursuit": SMALL, "ee": ("--cells", 1), "bc": ("--users", 1)}.get(
        name, ("--users", 2)
    )
    job = command(name, *sizes, "--tol", 0, "--max-iter", 40)
    assert job.returncode == 3 and "max_iter after 40 iterations" in job.stdout and "total" in job.stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples(command, name):
    job = command(name, "--help")
    assert job.returncode == 0 and "examples:" in job.stdout


def test_an_earlier_result_is_never_silently_overwritten(command):
    command("lasso", *SMALL, "--out", "run", "--mat")
    before = contents("run")
    assert_refused(command("lasso", *SMALL, "--seed", 1, "--out", "run"), "already holds a result", "--overwrite")
    assert contents("run") == before
    command("lasso", *SMALL, "--seed", 1, "--out", "run", "--overwrite")
    assert contents("run").keys() == before.keys() - {"solution.mat"} and distspca.load("run").parameters["seed"] == 1


def test_an_unwritable_folder_is_refused_before_the_solve(command):
    Path("file").touch()
    assert_refused(job := command("lasso", "--out", "file/run"), "cannot write", "not a directory")
    assert "iteration" not in job.stderr


def test_a_disk_that_fills_leaves_the_old_result_whole_and_rescues_the_new(command, monkeypatch, tmp_path):
    command("lasso", *SMALL, "--out", "run")
    before, write = contents("run"), distspca.io.results._write_traffic

    def fill_up(file, traffic):
        if Path(file.name).parts[0] == "run":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(file, traffic)

    monkeypatch.setattr("distspca.io.results._write_traffic", fill_up)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    job = command("lasso", *SMALL, "--seed", 1, "--out", "run", "--overwrite")
    assert job.returncode == 1 and "no space left" in job.stderr and contents("run") == before
    assert distspca.load(re.search(r"result is in (\S+)", job.stderr)[1]).parameters["seed"] == 1


def test_names_weights_warm_starts_and_matlab_output(command):
    A, b, _ = regression(30, 4, seed=1)
    np.savetxt("data.csv", np.column_stack([b, A]), delimiter=",", header="y,p,q,r,s", comments="")
    np.savetxt("weights.txt", [0.5, 1e6, 2])
    solve = ("lasso", "--data", "data.csv", "--target-column", "y", "--drop", "q", "--weights", "weights.txt")
    assert "coefficient" in command(*solve, "--out", "run", "--mat").stdout
    stored, matlab = distspca.load("run"), loadmat("run/solution.mat", simplify_cells=True)
    assert stored.names.tolist() == matlab["names"].tolist() == ["p", "r", "s"]
    np.testing.assert_allclose(
        matlab["x"], distspca.lasso.solve(A[:, [0, 2, 3]], b, weights=[0.5, 1e6, 2]).x, atol=1e-6
    )
    assert stored.iterations > 0
    assert json_of(command(*solve, "--warm-start", "run", "--json"))["iterations"] == 0


def test_a_result_from_the_future_is_refused(command):
    command("lasso", *SMALL, "--out", "run")
    Path("run/result.json").write_text('{"format_version": 99}')
    assert_refused(command("report", "run"), "newer distspca")


@pytest.mark.parametrize("folder", sorted((TESTS / "formats").glob("*/result-*")), ids=lambda path: path.name)
def test_results_of_every_format_version_open_whole(folder, tmp_path):
    distspca.save(distspca.load(folder), tmp_path / "again")
    for name in ("history.csv", "traffic.csv"):
        assert (tmp_path / "again" / name).read_text() == (folder / name).read_text()
    then, now = (json.loads((each / "result.json").read_text()) for each in (folder, tmp_path / "again"))
    assert all(now[name] == value for name, value in then.items() if name != "format_version")
    with np.load(folder / "solution.npz") as stored, np.load(tmp_path / "again/solution.npz") as again:
        assert all(np.array_equal(stored[name], again[name]) for name in stored)
