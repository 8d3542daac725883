"""compare, predict, sweep and study."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path
from statistics import fmean, stdev

import pytest
from support import SMALL, assert_refused, json_of

import distspca
from distspca.net.runtime.world import World
from distspca.study.experiments import EXPERIMENTS
from distspca.study.experiments.sparse import Lasso
from distspca.tasks.comparison import compare
from distspca.tasks.solvers import solver_command
from distspca.tasks.variant import Variant

SWEEP = """
command = "lasso"
[fixed]
intercept = true
[vary]
size = [{rows = 20, cols = 30}]
method = ["stela", "accelerated"]
seed = [0, 1, 2]
"""


def test_compare_keeps_the_run_that_did_not_load_kernels():
    command, solved = solver_command("lasso"), []

    def solve(label, variant):
        solved.append(variant.command.solve_quietly(variant.argv, World()))
        return solved[-1]

    variants = {method: Variant(command, [*map(str, SMALL), "--method", method]) for method in ("stela", "block")}
    runs, _ = compare(variants, None, World(), print, solve)
    assert [result.method for result in solved] == ["stela", "block", "block"] and runs["block"] is solved[-1]
    assert solved[1].traffic.total == solved[2].traffic.total


def test_compare_reports_each_methods_own_counts(command):
    table = json_of(command("compare", "lasso", *SMALL, "--methods", "stela,fista", "--json", "--out", "runs"))
    for row in table["runs"]:
        alone = json_of(command("lasso", *SMALL, "--method", row["run"], "--json"))["traffic"]["total"]
        assert {name: row[name] for name in alone} == alone == distspca.load(f"runs/{row['run']}").traffic["total"]
    predicted = json_of(command("predict", "runs", "--latency", 100, "--json"))["runs"]
    assert sorted(row["latency"] for row in predicted) == sorted(100 * row["rounds"] for row in table["runs"])
    assert_refused(command("compare", "lasso", "--methods", "stela,nonsense"), "nonsense")


def test_compare_levels_methods_that_stop_on_a_change(command):
    runs = json_of(command("compare", "sumrate", "--users", 3, "--accuracy", 1e-3, "--json"))["runs"]
    best = json_of(command("sumrate", "--users", 3, "--json"))["objective"]
    assert len(runs) == 3 and all(best * (1 - 1e-3) <= row["objective"] < best * (1 - 1e-7) for row in runs)


def test_a_run_cut_off_by_compare_says_so_and_needs_a_converged_best(command):
    flags = ("compare", "lasso", *SMALL, "--methods", "stela,fista", "--accuracy", 0.1)
    assert command(*flags, "--out", "sure").returncode == 0
    assert command(*flags, "--max-iter", 2, "--out", "unsure").returncode == 3
    sure, unsure = distspca.load("sure/stela"), distspca.load("unsure/stela")
    assert sure.status == "converged" and "Cut off" in sure.message and f"{sure.certificate:.3g}" in sure.message
    assert unsure.status == "max_iter" and "far from the optimum" in unsure.message


def test_a_sweep_by_tasks_then_in_a_loop(command):
    Path("s.toml").write_text(SWEEP)
    assert command("sweep", "s.toml", "--count").stdout == "6\n"
    assert [command("sweep", "s.toml", "--task", task).returncode for task in (1, 4)] == [0, 0]
    merged = command("sweep", "s.toml", "--merge")
    assert (
        merged.returncode == 3 and "--array=0,2,3,5" in merged.stderr and "method=accelerated seed=2" in merged.stderr
    )
    stamps = {path: path.stat().st_mtime_ns for path in Path("runs/s").glob("*/result.json")}
    stela, _ = json_of(command("sweep", "s.toml", "--json"))["summary"]
    assert len(stamps) == 2 and all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
    alone = ("lasso", "--rows", 20, "--cols", 30, "--intercept", "--json", "--seed")
    volumes = [json_of(command(*alone, seed))["traffic"]["total"]["bytes"] for seed in range(3)]
    assert (stela["bytes mean"], stela["bytes sd"]) == pytest.approx((fmean(volumes), stdev(volumes)))

    Path("s.toml").write_text(SWEEP.replace("[0, 1, 2]", "[3, 0, 1, 2]"), encoding="utf-16")
    shutil.rmtree(next(iter(stamps)).parent)
    assert "skipping 5 finished of 8" in command("sweep", "s.toml").stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[vary]", "[varied]", "varied"),
        ("seed", "sed", "--sed"),
        ("[0, 1, 2]", "3", "list"),
        ('"lasso"', "lasso", "TOML"),
    ],
)
def test_a_wrong_sweep_file_runs_nothing(command, old, new, words):
    Path("s.toml").write_text(SWEEP.replace(old, new))
    assert_refused(command("sweep", "s.toml"), "s.toml", words)
    assert not Path("runs").exists()


def test_an_experiment_gives_a_plot_and_its_numbers(command, monkeypatch):
    monkeypatch.setitem(EXPERIMENTS, "framework-fig6", replace(EXPERIMENTS["framework-fig6"], quick={Lasso(100): 2}))
    assert command("study", "reproduce", "framework-fig6", "--out", "figures").returncode == 0
    assert Path("figures/framework-fig6.png").read_bytes().startswith(b"\x89PNG")
    with open("figures/framework-fig6.csv") as file:
        errors = [float(row["y"]) for row in csv.DictReader(file) if row["curve"] == "STELA"]
    assert errors[0] > 1 and errors[-1] < 1e-8
    assert_refused(command("study", "reproduce", "fig99"), "framework-fig2")
