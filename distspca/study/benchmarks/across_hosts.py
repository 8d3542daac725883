"""Predicted time beside measured time, on hosts with limited ports."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from distspca.errors import InputError
from distspca.io.links import checked_link_model
from distspca.io.results import load
from distspca.net.ledger.cost import predict
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import require, run_job
from distspca.study.hosts import hosts, missing

_LASSO = "lasso --rows 4000 --cols 200 --density 0.3 --processors 4 --tol 0 --max-iter 40"
_JOBS = {  # with the number of nodes
    "star": (5, _LASSO),
    "tree": (5, f"{_LASSO} --topology tree --fan-out 2"),
    "mesh": (4, f"{_LASSO} --topology mesh"),
    "ee, per-bs": (3, "ee --cells 2 --rx 24 --tx 16 --distance 1 --flow per-bs --max-iter 60"),
}
_NETWORKS = ((20, 0), (100, 0), (100, 5))  # Mbit/s, and added milliseconds
_CALIBRATING_RANKS = 3


def prediction(
    jobs: Mapping[str, tuple[int, str]] = _JOBS, networks: Sequence[tuple[float, float]] = _NETWORKS, repeats: int = 3
) -> Iterator[tuple[str, Table]]:
    """Compare the predicted time of each job with its time on hosts whose links have (Mbit/s, added ms).

    The prediction knows only a run in one process, and what `calibrate` says of the links. A delay cannot be taken off
    again, so only the last of the `networks` may have one.
    """
    if lacking := missing(has_delay=any(delay for _, delay in networks)):
        raise InputError(f"the benchmark `prediction` needs {lacking}")
    rows, most_nodes = [], max(nodes for nodes, _ in jobs.values())
    with tempfile.TemporaryDirectory() as folder, hosts(max(most_nodes, _CALIBRATING_RANKS)) as network:
        for number, (_, job) in enumerate(jobs.values()):
            run_job(1, *job.split(), "--out", Path(folder, str(number)))
        for megabits, delay in networks:
            network.limit(megabits)
            if delay:
                network.delay(delay)
            model = checked_link_model(run_job(network.mpirun(_CALIBRATING_RANKS), "calibrate"))
            for number, (name, (nodes, job)) in enumerate(jobs.items()):
                alone = load(Path(folder, str(number)))
                runs = [run_job(network.mpirun(nodes), *job.split()) for _ in range(repeats)]
                assert alone.traffic is not None
                require(runs[0]["traffic"] == alone.traffic.as_dict(), f"{name} sends on hosts what it sends alone")
                predicted = predict(alone.traffic, alone.timing["compute_s"], model).total
                measured = float(np.median([run["timing"]["solve_s"] for run in runs]))
                rows.append((megabits, delay, name, predicted, measured, round(100 * (predicted / measured - 1))))
    heads = ("Mbit/s", "added ms", "run", "predicted, s", "measured, s", "error, %")
    yield f"A rank on each host, over TCP; the median of {repeats} runs", Table(heads, rows, 3)
