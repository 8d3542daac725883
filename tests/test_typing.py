"""What mypy tells the author of a script that uses the package."""

import re
import sys
from collections import defaultdict

import pytest
from support import ROOT, run

HEADER = """
from typing import assert_type

import numpy as np
from mpi4py import MPI

import distspca
from distspca import basis_pursuit, bc, ee, framework, lasso, sumrate, uplink

A: np.ndarray = np.eye(3)
b: np.ndarray = np.ones(3)
H: np.ndarray = np.ones((2, 2, 2, 2))
"""
# The call with a gap for keywords, a keyword with choices, one of those choices, and an array of the result.
CALLS = {
    "lasso.solve": ("lasso.solve(A, b, 1.0, {})", "method", "stela", "x"),
    "lasso.path": ("lasso.path(A, b, {})", "method", "stela", "path_x"),
    "lasso.solve_blocks": ("lasso.solve_blocks(MPI.COMM_WORLD, A, b, 1.0, {})", "method", "stela", "x"),
    "basis_pursuit.solve": ("basis_pursuit.solve(A, b, {})", "method", "stela", "x"),
    "ee.solve": ("ee.solve(H, {})", "objective", "see", "rates"),
    "sumrate.solve": ("sumrate.solve(H, {})", "flow", "relay", "rates"),
    "bc.solve": ("bc.solve(H, {})", "step", "constant", "powers"),
    "uplink.solve": ("uplink.solve(A, b, {})", "flow", "relay", "p"),
    "distspca.lasso.solve": ("distspca.lasso.solve(A, b, 1.0, {})", "method", "stela", "x"),
    "framework.minimize": (
        "framework.minimize(lambda x: x @ x, lambda x: 2 * x, b, framework.gradient_projection(abs), {})",
        "schedule",
        "jacobi",
        "x",
    ),
}
RIGHT = [
    "assert_type(distspca.load('run').objective, float)",
    "distspca.save(distspca.load('run'), 'copy', overwrite=True)",
    "print(distspca.load('run').x)",
    "assert_type(distspca.Lasso(alpha=0.1), distspca.Lasso)",
    "assert_type(bc.solve([A, A], noise=[1, 2], step=framework.Constant(0.5)).traffic.total.rounds, int)",
]
WRONG = {
    "a misspelt package": ("distspca.laso", "attr-defined"),
    "a misspelt keyword of Lasso": ("distspca.Lasso(alfa=0.1)", "call-arg"),
    "a number for a folder": ("distspca.load(3)", "arg-type"),
}
for name, (call, keyword, choice, field) in CALLS.items():
    right = call.format(f"{keyword}={choice!r}, max_iter=5")
    RIGHT.append(f"assert_type({right}.{field}, np.ndarray)")
    WRONG[f"{name}: a misspelt keyword"] = call.format("max_itr=5"), "call-arg"
    WRONG[f"{name}: a wrong choice"] = call.format(f"{keyword}='nonsense'"), "arg-type"
    WRONG[f"{name}: an unknown field"] = f"{right}.{field}q", "attr-defined"


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """mypy's (message, code) pairs for each line of one script, which holds all the lines above."""
    folder = tmp_path_factory.mktemp("typing")
    lines = [*HEADER.splitlines(), *RIGHT, *(line for line, _ in WRONG.values())]
    (folder / "script.py").write_text("\n".join(lines))
    # Silent imports, as for an installed package.
    flags = "--strict", "--follow-imports=silent", "--config-file="
    job = run(sys.executable, "-m", "mypy", *flags, "script.py", cwd=folder, env={"MYPYPATH": str(ROOT)}, limit=280)
    assert job.returncode == 1, job.stdout + job.stderr
    found = defaultdict(list)
    for number, message, code in re.findall(r"^script\.py:(\d+): error: (.*)  \[(.*)\]$", job.stdout, re.M):
        found[lines[int(number) - 1]].append((message, code))
    return found


def test_a_right_script_passes(errors):
    assert {line: errors[line] for line in [*HEADER.splitlines(), *RIGHT] if errors[line]} == {}


@pytest.mark.parametrize("mistake", WRONG)
def test_a_mistake_is_reported(errors, mistake):
    line, expected = WRONG[mistake]
    assert [code for _, code in errors[line]] == [expected], errors[line]
