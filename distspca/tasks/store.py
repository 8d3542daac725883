"""The store of finished tasks, by which the same command carries on where it was stopped.

A task is a run of a comparison, a combination of a sweep, or a draw of a network or of an experiment. Its outcome has
a place on disk. The store says which tasks are finished there, solves the others, and saves each as it ends.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from distspca.cli import job
from distspca.cli.sources import Contents, Inputs, changed_files, read_contents, recorded_contents
from distspca.errors import RunError
from distspca.io import checkpoints
from distspca.net.runtime.world import World
from distspca.net.state import Saved
from distspca.tasks.formats import Format

OUTDATED = "outdated"


@dataclass(frozen=True)
class Task:
    """One piece of work, whose outcome is kept at `place`. `inputs` are the files that it reads.

    The place is named for what the task is, not for its position in a list, so that a list can be extended.
    """

    label: str
    place: Path
    inputs: Inputs = field(default_factory=dict, kw_only=True)

    @property
    def checkpoint(self) -> Path:
        """The folder for the task's checkpoint while it is in progress."""
        return self.place.with_name(f"{self.place.name}.ckpt")

    def objection(self, record: Saved) -> str | None:
        """Return why the stored outcome with this record is not what the task would give now, or None if it is.

        The store itself checks the content of the `inputs`.
        """
        return None

    def __str__(self) -> str:
        return self.label


T = TypeVar("T", bound=Task)
R = TypeVar("R")


@dataclass
class Survey:
    """What the store holds for some tasks, by their places. It is empty except on the leading rank."""

    finished: dict[Path, Saved] = field(default_factory=dict)  # the record of each
    outdated: dict[Path, str] = field(default_factory=dict)  # why what is there cannot be used
    unchecked: int = 0  # finished, but stored by a version that did not record the content of every file

    def say_notes(self) -> None:
        """Tell the user how many stored outcomes are of files that have changed, or may have."""
        if self.outdated:
            job.say(f"note: the files of {len(self.outdated)} tasks have changed since; their results are not used.")
        if self.unchecked:
            job.say(
                f"note: {self.unchecked} results do not record their files' content; delete them if it has changed."
            )


@dataclass(frozen=True)
class Store(Generic[R]):
    """Finds, loads and saves the outcomes of tasks, which are of type R.

    Every method is collective over `world`. Only its leading rank touches the disk, and only that rank gets outcomes.
    Tasks share no file, so stores on separate worlds, such as the jobs of an array, can work in one folder at once.

    If the store `is_product`, its files are what the user asked for: a failure to save one is an error, and an outdated
    one is moved aside. Otherwise they only save time: such a failure is a warning, and an outdated one is replaced.
    `writing` returns a collective context in which no signal cuts a save short.
    """

    world: World
    format: Format[R]
    is_product: bool
    writing: Callable[[], AbstractContextManager[None]] | None = None

    def survey(self, tasks: Sequence[Task]) -> Survey:
        """Return which of these tasks are finished, and which have an outcome that no longer holds."""
        world, survey, records = self.world, Survey(), {}
        with world.together():
            if world.leads:
                records = {
                    number: record
                    for number, task in enumerate(tasks)
                    if (record := self.format.record(task.place)) is not None
                }
        contents: dict[str, Contents] = {}  # by the files' names, so that each is read once
        for number in world.broadcast(list(records)):
            task = tasks[number]
            if (names := str(task.inputs)) not in contents:
                contents[names] = read_contents(task.inputs, world)
            if not world.leads:
                continue
            record, now = records[number], contents[names]
            if changed_files(record, now):
                survey.outdated[task.place] = "the content of its files has changed"
            elif objection := task.objection(record):
                survey.outdated[task.place] = objection
            else:
                survey.finished[task.place] = record
                survey.unchecked += bool(now.keys() - recorded_contents(record).keys())
        return survey

    def run_unfinished(self, tasks: Sequence[T], solve: Callable[[T], R | None]) -> Iterator[tuple[T, R | None]]:
        """Solve and save, in order, the tasks that are not finished. Yield each with its outcome, once that is saved.

        `solve` is collective, and returns the outcome on the leading rank, or None if there is nothing to save.
        """
        survey = self.survey(tasks)
        if survey.finished:
            job.say(f"skipping {len(survey.finished)} finished of {len(tasks)}")
        waiting = [number for number, task in enumerate(tasks) if task.place not in survey.finished]
        for number in self.world.broadcast(waiting):
            yield tasks[number], self._run(tasks[number], solve, survey)

    def obtain(self, task: T, solve: Callable[[T], R | None]) -> R | None:
        """Return the task's outcome: the stored one if it is finished, and otherwise a new one, which is saved."""
        survey = self.survey([task])
        outcome = self.load(task, survey)
        if survey.finished:
            job.say(f"{task} is finished in {task.place}")
        if survey.outdated:
            job.say(f"{task} is solved again: {survey.outdated[task.place]}")
        return outcome if self.world.broadcast(outcome is not None) else self._run(task, solve, survey)

    def load(self, task: Task, survey: Survey) -> R | None:
        """Return the task's outcome if the survey has found it finished, and otherwise None."""
        outcome = None
        with self.world.together():
            if task.place in survey.finished:
                outcome = self.format.load(task.place)
        return outcome

    def save(self, task: Task, outcome: R | None, sets_aside: bool = False) -> None:
        """Save the leading rank's outcome, if it is complete. The task's checkpoint goes only once that is safe."""
        with (self.writing or self.world.together)():
            if outcome is not None and self.format.is_complete(outcome):
                try:
                    if sets_aside:
                        _set_aside(task)
                    self.format.save(outcome, task.place)
                    checkpoints.discard(task.checkpoint)
                except RunError as error:
                    if self.is_product:
                        raise
                    job.say(f"warning: {error}")  # a full disk is no reason to give up the other tasks

    def _run(self, task: T, solve: Callable[[T], R | None], survey: Survey) -> R | None:
        """Solve the task and save its outcome."""
        outcome = solve(task)
        self.save(task, outcome, sets_aside=self.is_product and task.place in survey.outdated)
        return outcome


def _set_aside(task: Task) -> None:
    """Move the outcome of other data to `outdated/` beside the tasks' places, so that its work is not lost."""
    place = task.place.parent / OUTDATED / f"{task.place.name}-{os.urandom(4).hex()}"
    try:
        place.parent.mkdir(exist_ok=True)
        task.place.rename(place)
    except OSError as error:
        raise RunError(f"could not move {task.place} to {place}: {error.strerror}") from None
    job.say(f"{task}: its result for the earlier data is now in {place}")
