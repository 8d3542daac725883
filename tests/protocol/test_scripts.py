"""A user's script as a command, and in comparisons, sweeps and reports."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from own_protocols import TUTORIAL, scripts
from support import ROOT, assert_refused, json_of, lasso_gap, regression

import distspca
from distspca.core.identity import by_problem
from distspca.report.comparable import caveats

KEYWORDS = '''
from __future__ import annotations
import numpy as np
from distspca import protocol as dp

@dp.message
class Value:
    x: np.ndarray
    count: int

async def echo(node, size: int, rate=1, lazy=True, name="a", steps=(1, 2), seed=7, table=np.eye(2), shift=0.0):
    """Says what it was given.

    rate: how fast
    """
    async for own in node.iterations(x=np.zeros(size)):
        await node.exchange(Value(own.x, 1))
    return {"given": str([size, rate, lazy, name, steps, seed, table.shape, shift])} if node.index == 0 else None

dp.main(echo, measure=lambda xs, shift=0.0: (shift, 1.0), max_iter=2, table=np.eye(3))
'''


def test_keywords_become_flags(script):
    Path("echo.py").write_text(KEYWORDS)
    flags = "--size 3 --rate 0.5 --no-lazy --name b --steps 4,0.5 --shift 2 --graph star --nodes 2 --out run"
    status, report = script("echo.py", *flags.split())
    assert distspca.load("run").given == "[3, 0.5, False, 'b', (4, 0.5), 7, (3, 3), 2.0]"
    assert (status, report["objective"], report["traffic"]["total"]["bytes"]) == (3, 2, 2 * 4 * 32)
    assert "rate" in report["parameters"]["how"] and "shift" not in report["parameters"]["how"]
    status, text = script("echo.py", "--help")
    assert (
        status == 0 and "Says what it was given." in text and "how fast (default: 1)" in text and "--table" not in text
    )


@pytest.mark.parametrize(
    ("old", "new", "flags", "words"),
    [
        ("", "", "--step x", "argument --step: invalid float value"),
        ("", "", "--nodes 0", "the number of nodes must be a whole number of at least 1"),
        ("", "", "--nodes 10000000000000", "a graph of 10,000,000,000,000 nodes"),
        ("", "", "--bits 2", "3 to 16"),
        ("", "", "--loss 2", "at most 1"),
        ("step=1.0", "step=1.0, out=None", "", "--out is the command's own flag"),
        ("async def gossip", "async def unused(): ...\ndef gossip(node): ...\nasync def other", "", "async def"),
        ("node.exchange(Value(own.x))", "node.receive(4, Value)", "", "are 1, 7 (changed.py, line 17)"),
    ],
)
def test_bad_input_gets_one_line(script, old, new, flags, words):
    Path("changed.py").write_text(TUTORIAL["gossip.py"].replace(old, new))
    status, text = script("changed.py", *flags.split())
    assert status == 2 and text.startswith("changed.py: error: ") and words in text and text.count("\n") == 1


def test_a_command_resumes_from_its_checkpoint(script):
    flags = ("federated.py", "--k", 5, "--local-steps", 3)
    assert script(*flags, "--checkpoint", "saved", "--max-iter", 10)[0] == 3
    assert "k was 5, and is now 10" in script("federated.py", "--checkpoint", "saved", "--local-steps", 3)[1]
    (_, resumed), (_, whole) = script(*flags, "--checkpoint", "saved"), script(*flags)
    assert resumed["status"] == "converged" and all(resumed[name] == whole[name] for name in ("traffic", "objective"))


MESH = """
import numpy as np
from distspca import protocol as dp
from distspca.framework import soft_threshold

@dp.message
class Product:
    product: np.ndarray

async def mesh(node, data):
    async for own in node.iterations(x=np.zeros(len(data.norms)), residual=-data.b):
        gradient = (data.A.T @ own.residual.conj()).conj()
        own.x = soft_threshold(own.x - 0.01 * gradient, 0.01 * data.mu)
        own.residual = sum(each.product for each in (await node.exchange(Product(data.A @ own.x))).values()) - data.b

dp.main(mesh, dp.complete, problem="lasso")
"""


@pytest.mark.parametrize("kind", ["sparse", "complex", "tiny"])
def test_a_script_gets_the_lasso_of_the_data_flags(script, kind):
    A, b, _ = regression(*((3, 3) if kind == "tiny" else (25, 12)), is_complex=kind == "complex")
    if kind == "sparse":
        scipy.sparse.save_npz("A.npz", scipy.sparse.csc_array(A := A * (A > 0)))
    else:
        np.savez("A.npz", A=A)
    np.save("b.npy", b)
    Path("mesh.py").write_text(MESH)
    status, _ = script("mesh.py", "--matrix=A.npz", "--target=b.npy", "--intercept", "--processors=3", "--out=run")
    result, mu = distspca.load("run"), 0.1 * abs(A.conj().T @ (b - b.mean())).max()
    assert status == 0 and result.details["mu"] == pytest.approx(mu, rel=1e-12)
    assert lasso_gap(A, b, mu, result.x, result.intercept) == pytest.approx(result.certificate, abs=1e-9)


def test_compare_ranks_a_script_beside_our_methods(script, command):
    flags = ("--rows", 30, "--cols", 60, "--processors", 3, "--json", "--out", "runs")
    report = json_of(
        command("compare", "lasso", "--methods", "stela,ista.py --step 0.2", "--topologies", "star,tree", *flags)
    )
    assert [run["run"] for run in report["runs"]] == ["stela star", "stela tree", "ista step 0.2"]
    runs = {name: distspca.load(f"runs/{name}") for name in ("stela_star", "ista_step_0.2")}
    assert script("ista.py", *flags[:6], "--mu-ratio", 0.2, "--out", "other")[0] == 0
    assert list(map(len, by_problem(runs | {"other": distspca.load("other")}))) == [2, 1]
    assert runs["stela_star"].objective == pytest.approx(runs["ista_step_0.2"].objective, rel=1e-6)


def test_compare_takes_several_scripts_and_cuts_them_off_at_one_accuracy(script, command):
    maximised = TUTORIAL["gossip.py"].replace("np.sum(xs.var(axis=0))", "1 - np.sum(xs.var(axis=0))")
    Path("slow.py").write_text(maximised.replace("step=1.0", "step=0.5"))
    Path("fast.py").write_text(maximised)
    report = json_of(command("compare", "fast.py", "slow.py", "--accuracy", 1e-3, "--json"))
    (fast, slow) = report["runs"]
    assert (fast["run"], slow["run"]) == ("fast", "slow") and 1.8 < slow["rounds"] / fast["rounds"] < 2.3
    assert 0.999 <= fast["objective"] < 0.9995 and 0.999 <= slow["objective"] < 0.9995


def test_compare_takes_an_algorithm(script, command):
    Path("logistic.py").write_text(scripts(ROOT / "docs/details/framework.md")["logistic.py"])
    runs = json_of(command("compare", "logistic.py", "--variant=--processors 2", "--variant=--processors 3", "--json"))
    assert [run["messages"] // (run["iterations"] + 2) for run in runs["runs"]] == [4, 6]


@pytest.mark.parametrize(
    ("code", "words"),
    [(None, "no such file"), ("print(1", "line 1"), ("print(1)", "must call distspca.protocol.main")],
)
def test_a_file_that_is_no_such_script_is_refused(command, code, words):
    if code is not None:
        Path("mine.py").write_text(code)
    assert_refused(command("compare", "mine.py"), "mine.py", words)


def test_a_sweep_takes_a_script_and_notices_an_edit(script, command):
    Path("steps.toml").write_text('command = "gossip.py"\n[vary]\nstep = [1, 0.5]\nloss = [0.1]\nseed = [0, 1]')
    summary = json_of(command("sweep", "steps.toml", "--json"))["summary"]
    assert [row["step"] for row in summary] == [1, 0.5] and "skipping 4" in command("sweep", "steps.toml").stderr
    Path("gossip.py").write_text(TUTORIAL["gossip.py"].replace("(100)", "(50)"))
    assert command("sweep", "steps.toml").stderr.count("its result for the earlier data") == 4

    Path("both.toml").write_text(
        'command = "lasso"\n[fixed]\nrows = 30\ncols = 60\n[vary]\nmethod = ["stela", "ista.py"]'
    )
    assert command("sweep", "both.toml").returncode == 0
    records = [json.loads(path.read_text()) for path in sorted(Path("runs/both").glob("*/result.json"))]
    assert [record["method"] for record in records] == ["ista", "stela"]
    assert records[0]["objective"] == pytest.approx(records[1]["objective"], rel=1e-6)


def test_a_report_says_who_stopped_for_free(script):
    Path("watched.py").write_text(
        TUTORIAL["ista.py"].replace("monitor, step", "step").replace("monitor.check(", "0 and (")
    )
    for name in ("ista", "watched"):
        assert script(f"{name}.py", "--rows", 30, "--cols", 60, "--out", name)[0] == 0
    notes = caveats({name: distspca.load(name) for name in ("ista", "watched")})
    assert len(notes) == 1 and notes[0].startswith("An observer stopped watched at no cost.")
