"""Comparisons across precisions and topologies, the busiest node, and the signaling benchmark."""

import csv
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, assert_refused, json_of, regression

import distspca
from distspca.study.benchmarks import signaling
from distspca.study.benchmarks.signaling import Cost


def test_compare_varies_bits_and_topology_and_skips_what_a_method_refuses(command):
    axes = ("--methods", "stela,fista", "--bits", "64,8", "--topologies", "star,tree", "--fan-out", 2)
    problem = ("lasso", *SMALL, "--processors", 4, "--tol", 1e-2)
    job = command("compare", *problem, *axes, "--json")
    table = json_of(job)
    rows = {row["run"]: row for row in table["runs"]}
    assert len(rows) == 6 and list(table["skipped"]) == ["fista 8 bits star", "fista 8 bits tree"]
    assert job.stderr.count("skipping") == job.stderr.count("fista runs on 64 or 32 bits") == 1
    alone = json_of(command(*problem, "--bits", 8, "--topology", "tree", "--fan-out", 2, "--json"))
    row = rows["stela 8 bits tree"]
    assert {name: row[name] for name in ("messages", "bytes", "rounds")} == alone["traffic"]["total"]
    assert {"name": row["busiest node"], "bytes": row["busiest bytes"]} == alone["busiest_node"]
    assert row["precision"].startswith("8 ") and rows["fista 64 bits star"]["precision"] == "64 bits"


def test_the_usual_table_has_collect_and_says_each_precision(command):
    def precisions(*flags):
        runs = json_of(command("compare", "lasso", *SMALL, "--processors", 2, "--tol", 1e-2, *flags, "--json"))["runs"]
        return {row["run"]: row["precision"] for row in runs}

    usual, single = precisions(), precisions("--bits", 32)
    assert usual["collect"] == "64 bits" and usual["working-set"] == "64 bits, columns 32"
    assert usual.keys() == single.keys() and all(each.startswith("32 ") for each in single.values())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--bits", "64,2"), "got 2"),
        (("--bits", "64,"), "bits must be"),
        (("--topologies", "star,ring"), "ring"),
        (("--topologies", "star", "--fan-out", 2), "for the tree"),
        (("--methods", "fista", "--bits", 3), "64 or 32 bits"),
        (("--variant=--mu 1", "--variant=--mu -1"), "mu"),
    ],
)
def test_a_mistake_is_refused_and_not_skipped(command, flags, words):
    assert_refused(command("compare", "lasso", *SMALL, *flags), words)


@pytest.mark.parametrize("flags", [(), ("--topology", "mesh"), ("--topology", "tree", "--fan-out", 2, "--bits", 8)])
def test_the_busiest_node_is_that_of_the_csv(command, flags):
    summary = command("lasso", *SMALL, *flags, "--max-iter", 5, "--out", "run").stdout
    handled = Counter()
    with open("run/traffic.csv") as file:
        for row in csv.DictReader(file):
            for end in ("sender", "receiver"):
                handled[row[end]] += int(row["bytes"]) * (row["phase"] != "data")
    busiest = distspca.load("run").traffic.busiest_node
    assert busiest.bytes == handled[busiest.name] == max(handled.values())
    assert f"{busiest.name}, with {busiest.bytes:,} bytes" in summary
    assert ("bytes a round" in summary) == ("--bits" not in flags)


def test_factors_are_geometric_means_and_worst_cases():
    def problem(iterations, size):
        runs = {("stela", 64): (50, 200, 800), ("block", 64): (10, 20, 400), ("block", 3): (iterations, 20, size)}
        return {run: Cost(*counts, "converged") for run, counts in runs.items()}

    *_, row = signaling.factor_table([problem(10, 8), problem(40, 200)]).rows
    assert row[3:] == pytest.approx((20, 4, 10, 10, 2, 4, 1, 1))


def test_the_benchmark_draws_its_plot_and_flags_a_capped_fig5(command, monkeypatch):
    A, b, _ = regression(40, 16, seed=1)
    monkeypatch.setattr(signaling, "_CASES", "A")
    monkeypatch.setattr(signaling, "make_case", lambda name: (A, b, 0.3 * abs(b @ A).max()))
    for name, value in {"_MOST_STELA": 30, "_MOST_OTHERS": 30, "_PROCESSORS": 2}.items():
        monkeypatch.setattr(signaling, name, value)
    np.savez("alike.npz", A=A[:, :1] + 0.02 * A, b=A[:, 0] + 0.02 * b)
    assert command("study", "benchmark", "signaling", "--data", "alike.npz").returncode == 0
    assert Path("runs/benchmark/signaling.png").read_bytes().startswith(b"\x89PNG")
    with open("runs/benchmark/signaling.csv") as file:
        rows = {(row["case"], row["method"], row["bits"]): row for row in csv.DictReader(file)}
    assert int(rows["A", "collect", "64"]["bytes"]) == A.nbytes
    assert rows["alike", "stela", "64"]["times fewer bytes"] == ""
    assert "lower bounds" in rows["alike", "working-set", "64"]["note"]
