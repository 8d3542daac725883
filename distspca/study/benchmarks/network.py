"""The simulator's speed, the cost of counting, and predicted scaling."""

import tempfile
import tracemalloc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from distspca import lasso
from distspca.lasso.example import Example
from distspca.lasso.protocols.around_fig5 import UPDATE
from distspca.net.graph import star
from distspca.net.ledger.cost import PRESETS, LinkModel, Prediction, predict
from distspca.net.ledger.log import Ledger
from distspca.net.ledger.record import RECEIVED
from distspca.net.ledger.traffic import Traffic
from distspca.net.messages.kinds import steps_of
from distspca.report.page import Report
from distspca.report.runs import load_runs
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import best_times, require, run_job, seconds

_UPDATES = 20


def _count_fig5(processors: int, iterations: int) -> None:
    """Book the messages of a run of Fig. 5 in a ledger, and do none of its other work."""
    ledger = Ledger(star(processors).names, steps_of(*UPDATE))
    ledger.enter(0)
    for iteration in range(iterations):
        log = ledger.enter(iteration + 1, leaving=iteration)
        for step in range(4):
            for node in range(processors):
                sender, receiver = (node, processors) if step % 2 else (processors, node)
                log += sender, receiver, step, 16_000
                log += receiver, sender, RECEIVED, 0
    total = ledger.traffic().total
    require((total.messages, total.rounds) == (4 * processors * iterations, 4 * iterations), "the ledger's count")


def simulation(
    processors: int = 4096,
    runs: Sequence[tuple[int, int]] = ((2000, 10), (100, 611)),
    shape: tuple[int, int] = (Example.rows, Example.cols),
) -> Iterator[tuple[str, Table]]:
    """Measure the speed and memory of many processors in one process, and the ledger's share of a solve.

    `runs` are (rows, updates), and a report is made of the last. The cost of counting is measured at `shape`.
    """
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for height, updates in runs:
            out = Path(folder, str(height))
            options = ("--rows", height, "--cols", 2 * processors, "--processors", processors)
            job = run_job(1, "lasso", *options, "--tol", 0, "--max-iter", updates, "--out", out)
            messages = job["traffic"]["total"]["messages"]
            rows.append(
                (height, messages, messages / job["timing"]["solve_s"], job["environment"]["peak_memory_mib"][0])
            )
        heads = ("rows", "messages", "messages a second", "whole process, MiB")
        yield f"{processors} local processors with two columns each, in one process", Table(heads, rows, 3)
        reports: list[Report] = []
        making = seconds(lambda: reports.append(Report(load_runs([out]), PRESETS, "")))
    tracemalloc.start()
    _count_fig5(processors, updates)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    row = (peak, making, len(reports[0].html) / 2**10)
    title = f"The run of {messages:,} messages"
    yield title, Table(("ledger's peak, MiB", "making the report, s", "its page, KiB"), [row], 3)

    solve = partial(lasso.solve, *Example(*shape).arrays(), processors=8)
    times = best_times({"solve": solve, "count": partial(_count_fig5, 8, solve().iterations + 2)}, 5)
    row = (1e3 * times["solve"], 1e3 * times["count"], 100 * times["count"] / times["solve"])
    title = f"Counting on the example of {shape[0]} x {shape[1]}"
    yield title, Table(("solve, ms", "of which the ledger, ms", "per cent"), [row], 3)


def scaling(
    shape: tuple[int, int] = (2000, 32_768), sizes: Sequence[int] = (1, 8, 64, 512, 4096)
) -> Iterator[tuple[str, Table]]:
    """Predict the time of an update for each P in `sizes`, from twenty simulated ones replayed on the link models."""
    A, b = Example(*shape).arrays()
    solve = partial(lasso.solve, A, b, tol=0, max_iter=_UPDATES)
    runs = {
        "Fig. 5": partial(solve, method="stela"),
        "block, star": partial(solve, method="block"),
        "block, tree": partial(solve, method="block", topology="tree"),
    }
    runs["block, star"](max_iter=1)  # loads the kernels
    traffic = {(size, name): run(processors=size).traffic for size in sizes for name, run in runs.items()}
    for link in ("infiniband", "ethernet", "wide-area"):
        rows = []
        for size in sizes:
            fig5, star, tree = (_updates(traffic[size, name], PRESETS[link]) for name in runs)
            shown = [f"{1e3 * each.total / _UPDATES:.3g} ({each.limit})" for each in (fig5, star, tree)]
            rows.append((size, *shown, star.total / tree.total))
        title = f"Predicted ms an update at {shape[0]} x {shape[1]} on {link}, with the largest part"
        yield title, Table(("P", *runs, "star / tree"), rows, 3)


def _updates(traffic: Traffic | None, model: LinkModel) -> Prediction:
    """Predict the time of all the updates, without the set-up and the finish."""
    assert traffic is not None
    # No node takes over twice the median: the slowest of thousands is only the one that a pause of the machine hit.
    work = traffic.work.copy()
    for turn in np.unique(work[:, 1]):
        if (local := (work[:, 1] == turn) & (work[:, 0] < len(traffic.nodes) - 1)).any():
            work[local, 2] = np.minimum(work[local, 2], 2 * np.median(work[local, 2]))
    return predict(replace(traffic.between(1, _UPDATES + 1), work=work), [], model)
