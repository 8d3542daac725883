"""A numbered list of tasks, and the flags by which the jobs of an array share it."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from math import ceil
from typing import Generic

from distspca.cli.job import say
from distspca.cli.parsing import Group
from distspca.cli.printing import show
from distspca.core import checks
from distspca.errors import InputError
from distspca.net.runtime.world import World
from distspca.tasks.store import Survey, T

ARRAY_FLAGS = ("per_job", "task", "job", "array", "merge", "count", "list")
_MOST_JOBS = 1001  # Slurm's default MaxArraySize
_SHORTEST_RANGE = 3  # of job numbers: 7-8 is no shorter than 7,8


class TaskList(Generic[T]):
    """Tasks numbered from 0, of which job j of an array has the j-th slice. `arguments` has the `ARRAY_FLAGS`.

    Without --per-job the slices are the shortest with which the array fits Slurm's default limit.
    """

    def __init__(self, tasks: Sequence[T], arguments: Namespace) -> None:
        self.tasks, self._arguments = tasks, arguments
        asked = arguments.per_job
        self._per_job = ceil(len(tasks) / _MOST_JOBS) if asked is None else checks.count("--per-job", asked)

    def chosen(self) -> Sequence[T] | None:
        """Return the tasks that --job or --task ask for, or None if neither is given."""
        job, task, count = self._arguments.job, self._arguments.task, len(self.tasks)
        if job is not None:
            # An array may have a job for each task; those beyond the last slice have nothing to do.
            if not 0 <= job < count:
                raise InputError(f"job {job} does not exist: the array is {self.array(range(count))}")
            return self.tasks[job * self._per_job : (job + 1) * self._per_job]
        if task is None:
            return None
        if not 0 <= task < count:
            raise InputError(f"--task {task} does not exist: the tasks are 0 to {count - 1}")
        return [self.tasks[task]]

    def missing(self, survey: Survey) -> list[int]:
        """Return the numbers of the tasks that are not finished."""
        return [number for number, task in enumerate(self.tasks) if task.place not in survey.finished]

    def array(self, numbers: Iterable[int]) -> str:
        """Return the jobs that have these tasks, as `sbatch --array` takes them: 0,2,3,7-12."""
        jobs, words = sorted({number // self._per_job for number in numbers}), list[str]()
        for _, group in groupby(enumerate(jobs), lambda pair: pair[1] - pair[0]):
            run = [str(job) for _, job in group]
            words += run if len(run) < _SHORTEST_RANGE else [f"{run[0]}-{run[-1]}"]
        return ",".join(words)

    def describe_missing(self, numbers: Sequence[int]) -> str:
        """Return a sentence that says how many tasks are missing, and which jobs to submit for them."""
        per_job = "" if self._arguments.per_job is None else f", with --per-job {self._per_job}"
        return f"{len(numbers)} of {len(self.tasks)} tasks are missing (--array={self.array(numbers)}{per_job})"

    @property
    def is_queried(self) -> bool:
        """Whether the flags only ask about the tasks, by --count, --list or --array."""
        return bool(self._arguments.count or self._arguments.list or self._arguments.array)

    def answer_query(self, survey: Callable[[Sequence[T]], Survey], world: World) -> None:
        """Print the answer to --count, --list or --array, collectively. `survey` is that of the tasks' store."""
        found = Survey() if self._arguments.count else survey(self.tasks)
        if not world.leads:
            return
        found.say_notes()
        if self._arguments.count:
            show(str(len(self.tasks)))
        elif self._arguments.list:
            states = ["done" if task.place in found.finished else "to do" for task in self.tasks]
            show(*(f"{number:>4}  {states[number]:<6} {task.label}" for number, task in enumerate(self.tasks)))
        elif array := self.array(self.missing(found)):
            show(array)
        else:
            say("Every task is finished: there is nothing to submit.")


def add_array_flags(group: Group, merging: str) -> None:
    """Add the `ARRAY_FLAGS` to a group of a parser. `merging` says what --merge does, for its help."""
    per_job = f"tasks in each job of an array (default: the fewest that need at most {_MOST_JOBS} jobs)"
    group.add_argument("--per-job", type=int, metavar="M", help=per_job)
    add = group.add_mutually_exclusive_group().add_argument
    add("--task", type=int, metavar="N", help="run only this task, counting from 0")
    add("--job", type=int, metavar="J", help="run only this job of an array: M tasks from J x M on")
    add(
        "--array",
        action="store_true",
        help="print the jobs that have unfinished tasks, for sbatch --array; nothing if there is none",
    )
    add("--merge", action="store_true", help=f"run nothing: {merging}, and name what is missing")
    add("--count", action="store_true", help="print the number of tasks")
    add("--list", action="store_true", help="print the tasks")
