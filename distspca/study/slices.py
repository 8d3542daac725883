"""Tasks numbered from 0, shared out among the jobs of an array: job j has the j-th slice of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from math import ceil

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
