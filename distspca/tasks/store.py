"""Which tasks of a sweep are finished: those whose stored result is of the files as they are now."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from distspca.cli import job
from distspca.cli.sources import Contents, read_contents
from distspca.errors import InputError, RunError
from distspca.io.results import MARKER, read_record
from distspca.net.runtime.world import World
from distspca.net.state import Saved
from distspca.tasks.series import changed_files, recorded_contents
from distspca.tasks.sweep_file import Task

OUTDATED = "outdated"


@dataclass
class Stored:
    """By task number. `finished` has each one's result.json. The results of the `outdated` are of other data."""

    finished: dict[int, Saved] = field(default_factory=dict)
    outdated: list[int] = field(default_factory=list)
    unchecked: int = 0  # finished, but stored by a version that did not record the content of every file

    def say_notes(self) -> None:
        if self.outdated:
            job.say(f"note: the files of {len(self.outdated)} tasks have changed since; their results are not used.")
        if self.unchecked:
            job.say(
                f"note: {self.unchecked} results do not record their files' content; delete them if it has changed."
            )


def find_stored(tasks: Sequence[Task], world: World) -> Stored:
    """Collective. Only the leading rank reads the results, and it alone gets the answer."""
    stored, records = Stored(), {}
    with world.together():
        if world.leads:
            records = {task.number: record for task in tasks if (record := _record(task)) is not None}
    numbers = world.broadcast(set(records))
    contents: dict[str, Contents] = {}
    for task in (task for task in tasks if task.number in numbers):
        if (names := str(task.inputs)) not in contents:
            contents[names] = read_contents(task.inputs, world)
        if (record := records.get(task.number)) is None:
            continue
        if changed_files(record, contents[names]):
            stored.outdated.append(task.number)
        else:
            stored.finished[task.number] = record
            stored.unchecked += bool(contents[names].keys() - recorded_contents(record).keys())
    return stored


def _record(task: Task) -> Saved | None:
    if not (task.folder / MARKER).exists():
        return None
    record = read_record(task.folder)
    return None if record["status"] == "interrupted" else record


def set_aside(task: Task) -> None:
    """Move the result of other data to `outdated/` beside the tasks' folders, so that its work is not lost."""
    place = task.folder.parent / OUTDATED / f"{task.folder.name}-{os.urandom(4).hex()}"
    try:
        place.parent.mkdir(exist_ok=True)
        task.folder.rename(place)
    except OSError as error:
        raise RunError(f"could not move {task.folder} to {place}: {error.strerror}") from None
    job.say(f"task {task.number} ({task.label}): its result for the earlier data is now in {place}")


def refuse_mixed(finished: Sequence[tuple[Task, Saved]]) -> None:
    """Where the files are not at hand, results that name the same ones must still agree on their content."""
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
