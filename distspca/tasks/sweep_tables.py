"""A sweep's results as a row for each task, and as means and spreads over seeds."""

from collections import defaultdict
from statistics import fmean, stdev

from distspca.net.state import Saved
from distspca.report.tables import Table
from distspca.tasks.sweep_file import Task

_MEASURES = ("iterations", "objective", "messages", "bytes", "rounds", "seconds")


def tabulate(finished: list[tuple[Task, Saved]]) -> tuple[Table, Table]:
    names = list(dict.fromkeys(name for task, _ in finished for name in task.varied))
    # Unless the sweep gives it, the number of processors is that of each job's ranks. Their counts are not averaged.
    if len({record["parameters"].get("processors") for _, record in finished}) > 1 and "processors" not in names:
        names.append("processors")
    settings = [name for name in names if name != "seed"]
    rows, groups = [], defaultdict(list)
    for task, record in finished:
        values = {name: str(value) if isinstance(value, list) else value for name, value in task.varied.items()}
        values = dict.fromkeys(names) | values
        if "processors" in names:
            values["processors"] = record["parameters"]["processors"]
        total = (record["traffic"] or {}).get("total", {})
        counts = [total.get(name) for name in ("messages", "bytes", "rounds")]
        measures = [record["iterations"], record["objective"], *counts, record["timing"]["solve_s"]]
        rows.append((task.number, *values.values(), record["status"], *measures, task.folder.name))
        groups[tuple(values[name] for name in settings)].append((record["status"] == "converged", *measures))

    summary = []
    for key, members in groups.items():
        converged, *columns = zip(*members)
        summary.append(
            (*key, len(members), sum(converged), *(cell for each in columns for cell in _mean_and_spread(each)))
        )
    # `objective` is also a flag of ee.
    measured = [f"{name} reached" if name in names else name for name in _MEASURES]
    spreads = [head for name in measured for head in (f"{name} mean", f"{name} sd")]
    return Table(["task", *names, "status", *measured, "folder"], rows), Table(
        [*settings, "runs", "converged", *spreads], summary, 4
    )


def _mean_and_spread(values: tuple[float | None, ...]) -> tuple[float | None, float | None]:
    numbers = [float(value) for value in values if value is not None]
    if len(numbers) < len(values):
        return None, None
    return fmean(numbers), stdev(numbers) if len(numbers) > 1 else None
