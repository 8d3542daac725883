"""Every row of the tables of refusals is what the solver raises, and what `compare` is told without any data."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from support import assert_refused

from distspca import InputError, basis_pursuit, lasso
from distspca.basis_pursuit import refusals as of_basis_pursuit
from distspca.core.refusals import first_complaint
from distspca.lasso import refusals as of_lasso
from distspca.lasso.options import Options
from distspca.tasks.solvers import solver_command

A, B = np.eye(2), np.ones(2)
BY_FLAGS = {
    "lasso --path 3 --mu 1": "--path ends at --mu-ratio",
    "lasso --mu 1 --mu-ratio 0.5": "not both",
    "lasso --method block --step constant": "only stela takes a step rule",
    "lasso --step-size 0.5": "a step size applies only",
    "lasso --method block --topology mesh": "stela only",
    "lasso --fan-out 2": "for the tree topology",
    "lasso --method admm --bits 4": "admm runs on 64 or 32 bits",
    "lasso --method gist --penalty log": "gist needs the capped-l1 or scad",
    "lasso --theta 2": "theta needs",
    "lasso --method greedy --penalty scad": "working-set, collect, gist",
    "lasso --penalty scad --theta 2": "theta above 2",
    "lasso --method admm --ridge 1": "admm does not take ridge",
    "lasso --rows 5": "--rows is for a generated problem",
    "basis_pursuit --topology mesh": "no central processor",
    "basis_pursuit --fan-out 2": "for the tree topology",
    "basis_pursuit --density 0.5": "--density is for a generated problem",
}
BY_DATA = [
    (lasso, {"b": 1j * B, "positive": True}, "positive needs real data"),
    (lasso, {"x0": 1j * B}, "the warm start is complex"),
    *((each, {"A": aslinearoperator(A), "method": "block"}, "needs the columns") for each in (lasso, basis_pursuit)),
    *((each, {"column_norms": 1}, "is for an operator") for each in (lasso, basis_pursuit)),
]


@pytest.mark.parametrize("line", BY_FLAGS)
def test_flags_are_refused_before_any_file_is_read(command, line):
    name, *flags = *line.split(), "--data", "missing.npz"
    solver = solver_command(name)
    refusal = solver.refusal(solver.parse(flags))
    assert BY_FLAGS[line] in refusal and solver.refusal(solver.parse(flags[-2:])) is None
    assert_refused(command(name, *flags), refusal)


@pytest.mark.parametrize(("problem", "keywords", "words"), BY_DATA)
def test_data_is_refused(problem, keywords, words):
    with pytest.raises(InputError, match=words):
        problem.solve(**{"A": A, "b": B} | keywords)


def test_each_row_has_a_case_here():
    assert len(BY_FLAGS) + len(BY_DATA) == len(of_lasso.REFUSALS) + len(of_basis_pursuit.REFUSALS)


def test_a_fact_that_is_unknown_refuses_nothing():
    request = of_lasso.Request(Options(method="block", positive=True), has_column_norms=True, is_start_complex=True)
    assert first_complaint(of_lasso.REFUSALS, request) is None
