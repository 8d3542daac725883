"""The LASSO and capped-l1 experiments."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distspca import lasso
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.lasso.example import Example
from distspca.lasso.options import MethodName
from distspca.lasso.run import run
from distspca.lasso.settings import Settings
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import SECONDS, by_label, mean_curve, traced
from distspca.study.experiments.tasks import Draw, Experiment

_DENSITIES = (0.1, 0.2, 0.4)
_COMPETITORS: dict[str, MethodName] = {
    "STELA": "stela",
    "FISTA": "fista",
    "ADMM": "admm",
    "SpARSA": "sparsa",
    "greedy": "greedy",
}
_NONCONVEX: dict[MethodName, str] = {"stela": "STELA", "mm": "MM", "gist": "GIST"}


class Lasso(NamedTuple):
    """A LASSO problem with twice as many columns as rows. `density` is the share of nonzeros in the true x."""

    rows: int
    density: float = 0.1


class Capped(NamedTuple):
    """A capped-l1 problem with five times as many columns as rows, and one method for it.

    A task has only one method because at the paper's size each takes minutes.
    """

    rows: int
    method: MethodName
    max_iter: int


def flexa_decays(setting: Lasso, seed: int) -> Draw:
    """Return the error by iteration, for STELA and for FLEXA at four decays of its step (Fig. 6)."""
    stela = Settings(stop="error", tol=1e-10, max_iter=100)
    variants = {"STELA": stela}
    variants |= {f"FLEXA, d = {d:g}": replace(stela, method="flexa", step_decay=d) for d in (1e-1, 1e-2, 1e-3, 1e-4)}
    problem = Example(setting.rows, 2 * setting.rows, setting.density, seed).distribute(session := Session(), 1)
    return {
        label: {"error": session.share(run(problem, settings, Session()), Result).history["error"]}
        for label, settings in variants.items()
    }


def _errors_by_iteration(measured: dict[Lasso, list[Draw]]) -> list[Panel]:
    """Return a panel of mean errors against iterations for each size."""
    panels = []
    for (rows, _), draws in measured.items():
        curves = {label: mean_curve(each, "error") for label, each in by_label(draws).items()}
        panels.append(Panel(f"A is {rows} x {2 * rows}", "iterations", "error e(x)", "y", dict(curves)))
    return panels


def lasso_times(setting: Lasso, seed: int) -> Draw:
    """Return the error by time, for STELA and its competitors (Fig. 7)."""
    A, b = Example(setting.rows, 2 * setting.rows, setting.density, seed).arrays()
    draw = {}
    for label, method in _COMPETITORS.items():
        solve = partial(lasso.solve, method=method, stop="error", max_iter=2000)
        solve(A[:10, :20], b[:10], max_iter=2)  # so that imports are not timed
        draw[label] = traced(partial(solve, A, b), "error")
    return draw


def _errors_by_time(measured: dict[Lasso, list[Draw]]) -> list[Panel]:
    """Return a panel of mean errors against time for each size and density."""
    panels = []
    for (rows, density), draws in measured.items():
        curves = {label: mean_curve(each, "error", "time_s") for label, each in by_label(draws).items()}
        title = f"{rows} x {2 * rows}, density {density}"
        panels.append(Panel(title, SECONDS, "error e(x)", "xy", dict(curves), counts_on_x=False))
    return panels


def capped_l1(setting: Capped, seed: int) -> Draw:
    """Return one method's objective by time, under the capped-l1 penalty."""
    A, b = Example(setting.rows, 5 * setting.rows, 0.1, seed).arrays()
    solve = partial(lasso.solve, method=setting.method, penalty="capped-l1", theta=1, tol=0)
    solve(A[:10, :20], b[:10], max_iter=2)  # so that imports are not timed
    return {_NONCONVEX[setting.method]: traced(partial(solve, A, b, max_iter=setting.max_iter))}


def _values_by_time(measured: dict[Capped, list[Draw]]) -> list[Panel]:
    """Return two panels against time: the mean objective, and its decrease in each update."""
    runs = by_label(draw for draws in measured.values() for draw in draws)
    values = {label: mean_curve(each, x="time_s") for label, each in runs.items()}
    decreases = {label: (seconds[1:], -np.diff(objective)) for label, (seconds, objective) in values.items()}
    rows = next(iter(measured)).rows
    title = f"A is {rows} x {5 * rows}"
    return [
        Panel(title, SECONDS, "objective", "x", dict(values), counts_on_x=False),
        Panel(title, SECONDS, "decrease in an update", "y", dict(decreases), counts_on_x=False),
    ]


FLEXA = Experiment("LASSO: STELA and FLEXA", flexa_decays, _errors_by_iteration, {Lasso(500): 3}, {Lasso(2000): 20})
TIMES = Experiment(
    "LASSO: error against time",
    lasso_times,
    _errors_by_time,
    {Lasso(rows, density): 1 for density in _DENSITIES for rows in (400, 1000)},
    {Lasso(rows, density): 20 for density in _DENSITIES for rows in (2000, 5000)},
)
CAPPED = Experiment(
    "Capped-l1: STELA, MM and GIST",
    capped_l1,
    _values_by_time,
    {Capped(1000, method, 300): 1 for method in _NONCONVEX},
    # The paper stops STELA and GIST at 100. It gives MM 10 bounds, whereas `max_iter` counts its inner updates.
    {Capped(10_000, method, 300 if method == "mm" else 100): 20 for method in _NONCONVEX},
)
