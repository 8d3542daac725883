"""Energy efficiency: time against SLBM and growth with the cells. Broadcast: iterations to near capacity."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Literal

import numpy as np

from distspca import bc, ee
from distspca.mimo.backhaul.flows import FLOWS
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import best_times, require
from distspca.study.experiments.curves import first_within


def efficiency(
    cells: int = 7, sizes: Sequence[int] = (7, 19, 37, 57), rx: int = 4, tx: int = 8, repeats: int = 30
) -> Iterator[tuple[str, Table]]:
    """Time `ee` against SLBM on that many `cells`, and an iteration of each flow on `sizes` cells."""
    H = ee.hexagonal_channels(cells, rx, tx)
    reference = ee.solve(H)
    require(reference.status == "converged", f"the problem of {cells} cells converges")
    goal = reference.objective * (1 - 1e-4)

    def to_goal(method: Literal["spca", "slbm"]) -> ee.EfficiencyResult:
        return ee.solve(H, method=method, callback=lambda progress: progress.objective >= goal)

    best = best_times({"whole": partial(ee.solve, H), "goal": partial(to_goal, "spca")}, repeats)
    ours, baseline = to_goal("spca"), to_goal("slbm")
    require(baseline.objective >= goal and baseline.iterations > 1, "SLBM reaches our objective")
    # CVXPY compiles the problem in the first update, which is therefore charged at the median of the others.
    later = np.diff(baseline.history["time_s"])[1:]
    warm = float(later.sum() + np.median(later))
    runs_timed = [
        ("spca, to 1e-9", reference.iterations, best["whole"]),
        ("spca, to within 1e-4", ours.iterations, best["goal"]),
        ("SLBM, to within 1e-4", baseline.iterations, warm),
        ("SLBM, with CVXPY's compilation", baseline.iterations, baseline.timing["solve_s"]),
    ]
    costs = [(name, count, 1e3 * seconds, 1e3 * seconds / count) for name, count, seconds in runs_timed]
    yield f"{cells} cells, under cran", Table(("run", "iterations", "ms", "ms an iteration"), costs, 3)

    rows = []
    for flow in FLOWS:
        runs = [ee.solve(ee.hexagonal_channels(K, rx, tx), flow=flow) for K in sizes]
        require(all(run.status == "converged" for run in runs), f"{flow} converges")
        times = [1e3 * float(np.median(np.diff(run.history["time_s"]))) for run in runs]
        rows.append((flow, *times, float(np.polyfit(np.log(sizes), np.log(times), 1)[0])))
    yield (
        "Milliseconds an iteration, in one process",
        Table(("flow", *(f"K = {K}" for K in sizes), "power of K"), rows, 3),
    )


def broadcast(sizes: Sequence[int] = (20, 100), draws: int = 20) -> Iterator[tuple[str, Table]]:
    """Count the iterations that `bc` needs to come near capacity, for `sizes` users, as a mean over draws."""
    rows = []
    for users in sizes:
        runs = [bc.solve(bc.random_channels(users, seed=seed)) for seed in range(draws)]
        require(all(run.status == "converged" for run in runs), f"the capacity of {users} users is certified")
        errors = [1 - run.history["objective"] / run.details["capacity_at_most"] for run in runs]
        rows.append(
            (users, *(float(np.mean([first_within(each, tol) for each in errors])) for tol in (1e-2, 1e-3, 1e-4)))
        )
    yield (
        f"Mean iterations to within this share of capacity, {draws} draws",
        Table(("users", "1e-2", "1e-3", "1e-4"), rows, 3),
    )
