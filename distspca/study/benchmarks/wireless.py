"""Energy efficiency: time against SLBM and growth with the cells. Broadcast: iterations to near capacity."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from distspca import bc, ee
from distspca.mimo.flows import FLOWS
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import best_times, require
from distspca.study.experiments.curves import first_within


def efficiency() -> Iterator[tuple[str, Table]]:
    H = ee.hexagonal_channels()
    reference = ee.solve(H)
    require(reference.status == "converged", "the default problem converges")
    goal = reference.objective * (1 - 1e-4)
    ours = best_times({"cran": partial(ee.solve, H)}, 30)["cran"]
    baseline = ee.solve(H, method="slbm", callback=lambda progress: progress.objective >= goal)
    require(baseline.objective >= goal, "SLBM reaches our objective")
    row = (1e3 * ours, baseline.timing["solve_s"], baseline.timing["solve_s"] / ours)
    yield "The default problem", Table(("cran to 1e-9, ms", "SLBM to within 1e-4, s", "speed-up"), [row], 3)

    sizes, rows = (7, 19, 37, 57), []
    for flow in FLOWS:
        runs = [ee.solve(ee.hexagonal_channels(cells), flow=flow) for cells in sizes]
        require(all(run.status == "converged" for run in runs), f"{flow} converges")
        times = [1e3 * float(np.median(np.diff(run.history["time_s"]))) for run in runs]
        rows.append((flow, *times, float(np.polyfit(np.log(sizes), np.log(times), 1)[0])))
    yield (
        "Milliseconds an iteration, in one process",
        Table(("flow", *(f"K = {K}" for K in sizes), "power of K"), rows, 3),
    )


def broadcast() -> Iterator[tuple[str, Table]]:
    rows = []
    for users in (20, 100):
        runs = [bc.solve(bc.random_channels(users, seed=seed)) for seed in range(20)]
        require(all(run.status == "converged" for run in runs), f"the capacity of {users} users is certified")
        errors = [1 - run.history["objective"] / run.details["capacity_at_most"] for run in runs]
        rows.append(
            (users, *(float(np.mean([first_within(each, tol) for each in errors])) for tol in (1e-2, 1e-3, 1e-4)))
        )
    yield (
        "Mean iterations to within this share of capacity, 20 draws",
        Table(("users", "1e-2", "1e-3", "1e-4"), rows, 3),
    )
