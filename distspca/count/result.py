"""The result of a counted program, from the records of its ranks."""

from collections import Counter
from math import nan
from pathlib import Path

import numpy as np

from distspca.core.result import NOT_MEASURED, Result
from distspca.core.session import environment_of
from distspca.core.wording import plural
from distspca.count.collecting import Collected
from distspca.count.ledger import Merger
from distspca.count.settings import Settings
from distspca.net.ledger.traffic import Traffic

UNEXPLAINED = "sends that were received but not seen"


def result_of(collected: Collected, settings: Settings, library: str) -> Result:
    """Return the result. It is `converged` if the program ended with status 0 on every rank, and else `interrupted`."""
    records, merger = collected.records, Merger(collected.records)
    traffic, seconds = merger.traffic(), max(record.seconds for record in records)
    history = _history(collected.marks, traffic, seconds)
    not_counted = sum((record.not_counted for record in records), Counter[str]())
    if merger.unexplained:
        not_counted[UNEXPLAINED] = merger.unexplained
    failures = [(rank, record.exit_status) for rank, record in enumerate(records) if record.exit_status]
    notes = []
    if to_itself := sum(record.sends_to_itself for record in records):
        notes.append(f"{to_itself:,} {plural('send', to_itself)} went from a rank to itself, which is no message")
    script, *arguments = settings.command
    return Result(
        status="interrupted" if failures else "converged",
        iterations=len(history["iteration"]) - 1,
        objective=_last_known(history["objective"]),
        certificate=_last_known(history["certificate"]),
        solution={},
        history=history,
        certificate_name=NOT_MEASURED if np.isnan(history["certificate"]).all() else "error",
        message="The program ended with status {1} on rank {0}.".format(*failures[0]) if failures else "",
        details={
            "not_counted": sorted(not_counted),
            "not_counted_calls": dict(sorted(not_counted.items())),
            "new_communicators": dict(sum((record.new_communicators for record in records), Counter())),
            "notes": notes,
        },
        problem=settings.problem,
        method=Path(script).stem,
        parameters={"script": script, "arguments": arguments, "how": ["arguments", "script"]},
        environment=environment_of(len(records), library),
        timing={
            "solve_s": seconds,
            "compute_s": [record.compute_s for record in records],
            "waiting_s": [max(seconds - record.compute_s, 0.0) for record in records],
        },
        traffic=traffic,
    )


def _history(marks: dict[str, np.ndarray], traffic: Traffic, seconds: float) -> dict[str, np.ndarray]:
    """Return a row for the start and one for each marked iteration. As in any result, the last has the total counts."""
    iterations = np.arange(len(marks["time_s"]))
    marks["time_s"][0] = 0.0 if len(iterations) > 1 else seconds
    assert traffic.iteration_of is not None
    last_pieces = np.searchsorted(traffic.iteration_of, iterations, side="right") - 1
    last_pieces[-1] = -1
    counts = dict(zip(("messages", "bytes", "rounds"), traffic.cumulative()[last_pieces].T))
    return {"iteration": iterations} | marks | counts


def _last_known(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known[-1]) if len(known) else nan
