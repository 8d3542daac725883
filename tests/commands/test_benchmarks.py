"""Every benchmark at a tiny size. Counts, shapes and relations are checked, and never how long anything took."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
from support import BIN, assert_refused, need, regression

from distspca.mimo.backhaul.flows import FLOWS
from distspca.report.tables import Table
from distspca.study import __main__ as study
from distspca.study import hosts
from distspca.study.benchmarks import across_hosts, matrix_free

TESTED_ELSEWHERE = {"speed", "real", "coding"}  # in test_speed_benchmark.py and net/test_coding_benchmark.py
REGISTERED = study._available(Namespace(data=[], out=Path("out"), flags="--rx 1 --tx 2 --tol 1e-3"))
TINY = (20, 40)


@pytest.fixture
def tables(request, tmp_path, monkeypatch):
    """Runs the benchmark that the test is named after. A table comes back as its columns, by head."""
    monkeypatch.chdir(tmp_path)
    benchmark = REGISTERED[request.node.name.removeprefix("test_").replace("_", "-")]
    return lambda **sizes: [columns(table) for _, table in benchmark(**sizes)]


def columns(table):
    assert table.rows and all(len(row) == len(table.heads) for row in table.rows)
    assert all(np.isfinite(cell) for row in table.rows for cell in row if isinstance(cell, float))
    return {head: np.array(column) for head, column in zip(table.heads, zip(*table.rows))}


def are_positive(*tables):
    return all((column > 0).all() for table in tables for column in table.values() if column.dtype.kind in "if")


def test_each_registered_benchmark_has_a_tiny_run_and_is_in_the_help():
    wanted = {f"test_{name.replace('-', '_')}" for name in REGISTERED.keys() - TESTED_ELSEWHERE}
    assert wanted <= globals().keys()
    assert ", ".join(REGISTERED) in study._DESCRIPTION


def test_iteration(tables):
    cost, wall = tables(shape=(40, 90), job_shape=TINY, ranks=2, repeats=1)
    assert list(cost["P"]) == [1, 8] and are_positive(cost, wall)
    assert cost["ratio"] == pytest.approx(cost["iteration, ms"] / cost["two products, ms"])


def test_memory(tables):
    (peak,) = tables(shape=(1024, 4096), ranks=2)
    assert list(peak["block, MiB"]) == [32, 32]
    assert (peak["local rank / block"] > 0.9).all() and (peak["central, MiB"] < 16).all()


def test_scale(tables):
    dense, sparse, shared = tables(dense=(512, 2048), ranks=2, sparse=(100, 2000), density=0.05, shared=TINY, repeats=1)
    assert dense["status"] == "converged" and dense["memory / A"] > 0.9
    assert list(sparse["method"]) == ["working-set", "block", "stela"]
    assert sparse["iterations"][0] < sparse["iterations"][2] and are_positive(dense, sparse, shared)
    assert shared["speed-up"] == pytest.approx(shared["one local rank, s"] / shared["two, s"])


def test_matrix_free(tables, monkeypatch):
    monkeypatch.setattr(matrix_free, "_CASES", matrix_free._CASES[:1])  # each costs a fresh interpreter
    (runs,) = tables(rows=64, columns=256, nonzeros=5)
    assert list(runs["problem"]) == ["lasso"] and are_positive(runs)
    assert runs["products"] >= 2 * runs["iterations"] and runs["recovery error"] < 0.1


def test_ee(tables):
    pytest.importorskip("cvxpy")
    race, growth = tables(cells=2, sizes=(2, 3), rx=2, tx=2, repeats=1)
    whole, near, slbm, compiled = race["iterations"]
    assert near <= whole and slbm == compiled and are_positive(race)
    assert list(growth["flow"]) == list(FLOWS)
    assert growth["power of K"] == pytest.approx(np.log(growth["K = 3"] / growth["K = 2"]) / np.log(3 / 2))


def test_users(tables):
    (growth,) = tables(networks=((1, 2), (3, 2)), iterations=3)
    assert list(growth["users"]) == [2, 6] and are_positive(growth)
    assert growth["µs for each user and base station"] * [2, 18] == pytest.approx(1e3 * growth["ms an iteration"])


def test_bc(tables):
    (mean,) = tables(sizes=(3, 6), draws=2)
    assert list(mean["users"]) == [3, 6] and are_positive(mean)
    assert (mean["1e-2"] <= mean["1e-3"]).all() and (mean["1e-3"] <= mean["1e-4"]).all()
    assert (mean["1e-2"] < mean["1e-4"]).all()


def test_simulation(tables):
    speed, report, counting = tables(processors=16, runs=((20, 3), (10, 8)), shape=TINY)
    assert np.diff(speed["messages"]) == 4 * 16 * (8 - 3)  # Fig. 5: four messages an update for each processor
    assert are_positive(speed, report, counting)


def test_scaling(tables):
    _, _, wide_area = links = tables(shape=(100, 256), sizes=(1, 16))
    assert all(list(link["P"]) == [1, 16] and are_positive(link) for link in links)
    assert all(float(cell.split()[0]) > 0 for link in links for cell in link["Fig. 5"])
    assert list(wide_area) == ["P", "Fig. 5", "block, star", "block, tree", "star / tree"]


def test_prediction(tables):
    need((BIN / "mpirun").exists() and not hosts.missing(has_delay=True), "MPICH from PyPI, root, iproute2 and VDE")
    job = "lasso --rows 20 --cols 40 --processors 2 --tol 0 --max-iter 5"
    (times,) = tables(jobs={"star": (3, job)}, networks=((1000, 0.2),), repeats=1)
    assert list(times["run"]) == ["star"] and times["predicted, s"] > 0 and times["measured, s"] > 0
    assert times["error, %"] == np.round(100 * (times["predicted, s"] / times["measured, s"] - 1))


def test_reading(tables):
    (cost,) = tables(text_rows=3, workbook_rows=2, binary_rows=50, columns=4)
    assert list(cost["format"]) == ["csv", "libsvm", "mtx", "xlsx", "mat", "npy"]
    assert list(cost["numbers"]) == [120, 120, 120, 80, 2000, 2000]
    assert cost["file, MB"][-1] == pytest.approx((8 * 2000 + 128) / 1e6) and are_positive(cost)


def test_report(tables):
    (times,) = tables(flags=("--rows", 20, "--cols", 40, "--processors", 2, "--variant=--method stela"), repeats=1)
    assert list(times["command"]) == ["report", "report --no-files"] and (times["seconds"] > 0).all()
    assert times["files"][0] > 10 and times["files"][1] == 0


def test_signaling(tables):
    def case(letter):
        A, b, mu = regression(40, 16, seed=ord(letter))
        return A, b, 5 * mu

    costs, factors, _ = tables(case=case)
    assert set(costs["case"]) == set("ABEF") and are_positive(costs, factors)
    assert list(costs["bytes"][(costs["method"] == "collect") & (costs["bits"] == 64)]) == 4 * [8 * 40 * 16]
    assert factors["times fewer bytes"][0] == 1  # Fig. 5 against itself
    assert {file.name for file in Path("out").iterdir()} == {"signaling.png", "signaling.pdf", "signaling.csv"}


def test_backhaul(tables):
    (savings,) = tables(cell_counts=(2,), drops_of_a_kind=1)
    assert list(savings["converged"]) == 6 * [2] and (savings["objectives differ"] < 1e-2).all()
    assert savings["bytes"][1] > savings["messages"][1] > 0  # six bits make a message shorter
    assert savings["run"][-1] == "spca --loss 0.3" and savings["times fewer rounds"][-1] < 1


def test_without_root_all_the_others_run_and_prediction_by_name_is_refused(command, monkeypatch):
    for module in (hosts, across_hosts):
        monkeypatch.setattr(module, "missing", lambda has_delay: "root")
    assert_refused(command("study", "benchmark", "prediction"), "`prediction` needs root")

    stand_ins = {name: lambda: [("ran", Table(("n",), [(1,)]))] for name in REGISTERED if name != "prediction"}
    monkeypatch.setattr(study, "_available", lambda arguments: REGISTERED | stand_ins)
    job = command("study", "benchmark")
    assert job.returncode == 0 and "prediction: skipped, since it needs root" in job.stdout
    assert {name for name in REGISTERED if f"\n{name}: ran" not in job.stdout} == {"prediction", "real"}


def test_count(tables):
    (added,) = tables(calls=40, repeats=1, loops=slice(-1, None))
    assert list(added["loop"]) == ["4 Allreduce and a mark"] and added["plain, µs a call"] > 0


def test_draws(tables):
    (times,) = tables(draws=3, studies=["sumrate --users 2"], repeats=1)
    assert are_positive(times) and times["ratio"] == pytest.approx(times["two ranks, s"] / times["one process, s"])
