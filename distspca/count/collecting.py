"""Brings what the ranks have recorded to rank 0, by collectives alone."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from distspca.count.job import Job
from distspca.count.recorder import RECORDER, Record
from distspca.net.runtime.mpi import MpiWorld


class Collected(NamedTuple):
    """Each rank's record, and the history's columns from the marks: a row for the start and one for each iteration."""

    records: list[Record]
    marks: dict[str, np.ndarray]


def collect(job: Job, exit_status: int) -> Collected | None:
    """Return all that has been recorded on rank 0, and None on the others. Collective."""
    world = MpiWorld(job.comm)
    records = world.gather(RECORDER.record(exit_status))[::-1]
    own = np.frombuffer(RECORDER.marks, float).reshape(-1, 3).T
    rows = 1 + max(world.share_sizes(own.shape[1]))

    def largest(values: np.ndarray) -> np.ndarray:
        """Return the largest value that any rank has in each row, or NaN if none has one."""
        column = np.full(rows, -np.inf)
        np.fmax(values, -np.inf, out=column[1 : len(values) + 1])
        job.comm.Allreduce(MPI.IN_PLACE, column, MPI.MAX)
        column[column == -np.inf] = np.nan
        return column

    errors, objectives, seconds = own
    lowest_rank = -largest(np.where(np.isnan(objectives), np.nan, -job.rank))[1 : len(objectives) + 1]
    objectives = np.where(lowest_rank == job.rank, objectives, np.nan)
    marks = {"objective": largest(objectives), "certificate": largest(errors), "time_s": largest(seconds)}
    return Collected(records, marks) if world.leads else None
