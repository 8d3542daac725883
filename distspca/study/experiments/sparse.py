"""The LASSO and capped-l1 experiments."""

from dataclasses import replace

import numpy as np

from distspca import lasso
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.lasso.example import Example
from distspca.lasso.options import MethodName
from distspca.lasso.run import run
from distspca.lasso.settings import Settings
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import mean_curve


def stela_against_flexa(full: bool) -> list[Panel]:
    rows, draws = (2000, 20) if full else (500, 3)
    stela = Settings(stop="error", tol=1e-10, max_iter=100)
    variants = {"STELA": stela}
    variants |= {f"FLEXA, d = {d:g}": replace(stela, method="flexa", step_decay=d) for d in (1e-1, 1e-2, 1e-3, 1e-4)}
    runs: dict[str, list[Result]] = {label: [] for label in variants}
    for seed in range(draws):
        problem = Example(rows, 2 * rows, 0.1, seed).distribute(session := Session(), 1)
        for label, settings in variants.items():
            runs[label].append(session.share(run(problem, settings, Session()), Result))
    curves = {label: mean_curve(each, "error") for label, each in runs.items()}
    return [Panel(f"A is {rows} x {2 * rows}", "iterations", "error e(x)", "y", dict(curves))]


def lasso_times(full: bool) -> list[Panel]:
    sizes, draws = ((2000, 5000), 20) if full else ((400, 1000), 1)
    methods: dict[str, MethodName] = {
        "STELA": "stela",
        "FISTA": "fista",
        "ADMM": "admm",
        "SpARSA": "sparsa",
        "greedy": "greedy",
    }
    panels = []
    for density in (0.1, 0.2, 0.4):
        for rows in sizes:
            runs: dict[str, list[Result]] = {label: [] for label in methods}
            for seed in range(draws):
                A, b = Example(rows, 2 * rows, density, seed).arrays()
                for label, method in methods.items():
                    runs[label].append(lasso.solve(A, b, method=method, stop="error", max_iter=2000))
            curves = {label: mean_curve(each, "error", "time_s") for label, each in runs.items()}
            panels.append(Panel(f"{rows} x {2 * rows}, density {density}", "seconds", "error e(x)", "xy", dict(curves)))
    return panels


def capped_l1(full: bool) -> list[Panel]:
    rows, draws = (10_000, 20) if full else (1000, 1)
    methods: dict[str, MethodName] = {"STELA": "stela", "MM": "mm", "GIST": "gist"}
    runs: dict[str, list[Result]] = {label: [] for label in methods}
    for seed in range(draws):
        A, b = Example(rows, 5 * rows, 0.1, seed).arrays()
        for label, results in runs.items():
            results.append(lasso.solve(A, b, method=methods[label], penalty="capped-l1", theta=1, tol=0, max_iter=300))
    values = {label: mean_curve(each, x="time_s") for label, each in runs.items()}
    decreases = {label: (seconds[1:], -np.diff(objective)) for label, (seconds, objective) in values.items()}
    title = f"A is {rows} x {5 * rows}"
    return [
        Panel(title, "seconds", "objective", "x", dict(values)),
        Panel(title, "seconds", "decrease in an update", "y", dict(decreases)),
    ]
