"""report, compare, predict, sweep and study."""

import csv
import json
import re
import shutil
from collections import Counter
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from statistics import fmean, stdev

import numpy as np
import pytest
from support import SMALL, assert_refused, json_of, module, run

import distspca
from distspca.net.world import World
from distspca.report.tables import Table
from distspca.report.trace import write_trace
from distspca.study.comparison import compare
from distspca.study.solvers import solver_command

HOSTILE = "=1+<b>$x^_{&%"
SWEEP = """
command = "lasso"
[fixed]
intercept = true
[vary]
size = [{rows = 20, cols = 30}]
method = ["stela", "accelerated"]
seed = [0, 1, 2]
"""


def test_the_report_is_self_contained_and_text_stays_text(command):
    command("lasso", *SMALL, "--processors", 70, "--out", HOSTILE)
    command("ee", "--cells", 2, "--out", "cran")
    command("uplink", "--method", "slbm", "--out", "baseline")
    assert command("report", HOSTILE, "cran", "baseline", "--title", "<script>", "--trace").returncode == 0
    page, files = Path("report.html").read_text(), Path("report-files")
    assert "<b>" not in page and "<script" not in page and "=1+&lt;b&gt;" in page
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert page.count("<img") == 11 and f"{distspca.load(HOSTILE).traffic.total.bytes:,}" in page
    assert (
        all(path.read_bytes().startswith(b"%PDF") for path in files.glob("*.pdf"))
        and len(list(files.glob("*.pdf"))) == 14
    )
    with open(files / "overview.csv") as file:
        first, _, baseline = csv.DictReader(file)
    assert first["run"] == "'" + HOSTILE and baseline["bytes"] == ""
    assert r"=1+\textless{}b\textgreater{}\$x\textasciicircum{}\_\{\&\%" in (files / "overview.tex").read_text()
    assert_refused(command("report", "nowhere"), "no result.json")


def test_negative_numbers_are_no_formulas():
    assert Table(["a", "b"], [(-1.5, "-1.5"), (None, 'x,"y"')]).to_csv() == 'a,b\n-1.5,\'-1.5\n,"x,""y"""\n'


def arrow_times(events):
    return [{event["id"]: event["ts"] for event in events if event["ph"] == kind} for kind in "sf"]


def test_the_trace_has_an_arrow_for_every_message(command):
    total = json_of(command("ee", "--cells", 3, "--flow", "per-bs", "--trace", "t.json", "--json"))["traffic"]["total"]
    events = json.loads(Path("t.json").read_text())["traceEvents"]
    starts, ends = arrow_times(events)
    assert len(starts) == total["messages"] and all(starts[flow] <= time for flow, time in ends.items())
    assert Counter(event["name"] for event in events)["thread_name"] == 4


def test_no_arrow_points_backwards_when_the_ranks_clocks_differ(tmp_path):
    json_of(run(*module("ee", "--cells", 3, "--flow", "per-bs", "--trace", "--out", tmp_path, "--json"), ranks=4))
    result = distspca.load(tmp_path)
    result._events["time"] += np.array([3.0, -1.0, 0.5, 0.0])[result._events["node"]]
    write_trace(skewed := BytesIO(), result)
    for trace in (tmp_path / "trace.json").read_bytes(), skewed.getvalue():
        starts, ends = arrow_times(json.loads(trace)["traceEvents"])
        assert len(ends) == result.traffic.total.messages and all(starts[flow] < time for flow, time in ends.items())


def test_compare_keeps_the_run_that_did_not_load_kernels():
    command, solved = solver_command("lasso"), []

    def solve(*given):
        solved.append(command.solve(*given))
        return solved[-1]

    variants = {method: [*map(str, SMALL), "--method", method] for method in ("stela", "block")}
    runs, _ = compare(replace(command, solve=solve), variants, None, World(), print)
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


def test_an_experiment_gives_a_plot_and_its_numbers(command):
    assert command("study", "reproduce", "framework-fig6", "--out", "figures").returncode == 0
    assert Path("figures/framework-fig6.png").read_bytes().startswith(b"\x89PNG")
    with open("figures/framework-fig6.csv") as file:
        errors = [float(row["y"]) for row in csv.DictReader(file) if row["curve"] == "STELA"]
    assert errors[0] > 1 and errors[-1] < 1e-8
    assert_refused(command("study", "reproduce", "fig99"), "framework-fig2")
