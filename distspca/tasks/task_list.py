"""Tasks numbered from 0, shared out among the jobs of an array: job j has the j-th slice of them."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import ceil

from distspca.cli.job import say
from distspca.cli.parsing import Group
from distspca.cli.printing import show
from distspca.core import checks
from distspca.errors import InputError

_MOST_JOBS = 1001  # Slurm's default MaxArraySize


@dataclass(frozen=True)
class Slices:
    tasks: int
    per_job: int

    @classmethod
    def of(cls, tasks: int, per_job: int | None = None) -> "Slices":
        """By default the shortest slices with which the array fits Slurm's default limit."""
        return cls(tasks, ceil(tasks / _MOST_JOBS) if per_job is None else checks.count("--per-job", per_job))

    def of_job(self, job: int) -> range:
        """An array may have a job for each task; those beyond the last slice have nothing to do."""
        if not 0 <= job < self.tasks:
            raise InputError(f"job {job} does not exist: the array is {self.array(range(self.tasks))}")
        return range(self.tasks)[job * self.per_job : (job + 1) * self.per_job]

    def array(self, tasks: Iterable[int]) -> str:
        """The jobs that have these tasks, as `sbatch --array` takes them: 0,2,3,7-12."""
        jobs, words = sorted({task // self.per_job for task in tasks}), list[str]()
        for _, group in groupby(enumerate(jobs), lambda pair: pair[1] - pair[0]):
            run = [str(job) for _, job in group]
            words += run if len(run) < 3 else [f"{run[0]}-{run[-1]}"]
        return ",".join(words)

    def chosen(self, arguments: Namespace) -> range | None:
        """The tasks that --job or --task ask for. None for all."""
        if arguments.job is not None:
            return self.of_job(arguments.job)
        if arguments.task is None:
            return None
        if not 0 <= arguments.task < self.tasks:
            raise InputError(f"--task {arguments.task} does not exist: the tasks are 0 to {self.tasks - 1}")
        return range(arguments.task, arguments.task + 1)

    def show(self, arguments: Namespace, labels: Sequence[str], is_finished: Callable[[int], bool]) -> None:
        """Answers --count, --list or --array."""
        if arguments.count:
            show(str(self.tasks))
        elif arguments.list:
            show(*(f"{n:>4}  {'done' if is_finished(n) else 'to do':<6} {label}" for n, label in enumerate(labels)))
        elif array := self.array(number for number in range(self.tasks) if not is_finished(number)):
            show(array)
        else:
            say("Every task is finished: there is nothing to submit.")

    def missing(self, tasks: Sequence[int], arguments: Namespace) -> str:
        per_job = "" if arguments.per_job is None else f", with --per-job {arguments.per_job}"
        return f"{len(tasks)} of {self.tasks} tasks are missing (--array={self.array(tasks)}{per_job})"


def add_array_flags(group: Group, merging: str) -> None:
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
