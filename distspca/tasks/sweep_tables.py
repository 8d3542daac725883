"""A sweep's results as a row for each task, and as means and spreads over seeds."""

from collections import defaultdict
from collections.abc import Sequence

from distspca.cli.sources import changed_files, recorded_contents
from distspca.core.means import Sample
from distspca.errors import InputError
from distspca.net.state import Saved
from distspca.report.tables import Table
from distspca.tasks.sweep_file import Combination

_MEASURES = ("iterations", "objective", "messages", "bytes", "rounds", "seconds")
_SUMMARY_DIGITS = 4  # means over a few seeds are no more certain than this
Finished = Sequence[tuple[Combination, Saved]]  # tasks, each with its result.json


def refuse_mixed(finished: Finished) -> None:
    """Raise InputError if results that name the same files disagree on their content.

    The store finds that out itself where the files are at hand. This check also holds where they are not.
    """
    groups = defaultdict(list)
    for task, record in finished:
        groups[str(task.inputs)].append((task, record))
    for (first, first_record), *others in groups.values():
        for task, record in others:
            if changed_files(record, recorded_contents(first_record)):
                files = ", ".join(name for names in task.inputs.values() for name in names)
                raise InputError(
                    f"tasks {first.number} and {task.number} were solved on different contents of {files}. "
                    "Run the sweep where the files are, and the outdated tasks are solved again"
                )


def tabulate(finished: Finished) -> tuple[Table, Table]:
    """Return a table with a row for each task, and one with means and standard deviations over the seeds."""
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
        rows.append((task.number, *values.values(), record["status"], *measures, task.place.name))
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
    by_task = Table(["task", *names, "status", *measured, "folder"], rows)
    return by_task, Table([*settings, "runs", "converged", *spreads], summary, _SUMMARY_DIGITS)


def _mean_and_spread(values: tuple[float | None, ...]) -> tuple[float | None, float | None]:
    """Return the mean and the standard deviation, each None if a value is missing or there are too few."""
    numbers = [float(value) for value in values if value is not None]
    if len(numbers) < len(values):
        return None, None
    sample = Sample.of(numbers)
    return sample.mean, sample.deviation if sample.count > 1 else None
