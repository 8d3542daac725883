"""python -m distspca.cli.leftovers: run on each node of a requeued Slurm job, as a step before the ranks start.

Killed ranks leave MPICH's shared memory behind, under a name made from the numbers of the job and the step. A requeued
job has the same numbers again, finds the old segment, and hangs or aborts in MPI_Init.
"""

import os
from contextlib import suppress
from pathlib import Path

# What MPICH hashes: the name that Slurm gives a step under pmi2, and under pmix.
_STEP_NAMES = ("{job}.{step}", "slurm.pmix.{job}.{step}")
_FNV_OFFSET_BASIS, _FNV_PRIME = 2166136261, 16777619


def _fnv1a(text: str) -> int:
    """Return the 32-bit FNV-1a hash of the text, as MPICH computes it."""
    value = _FNV_OFFSET_BASIS
    for byte in text.encode():
        value = (value ^ byte) * _FNV_PRIME % 2**32
    return value


def remove_leftovers(job: str, steps: int, folder: Path = Path("/dev/shm")) -> None:
    """Remove this user's segments of shared memory from the first `steps` steps of this job."""
    for name in (pattern.format(job=job, step=step) for pattern in _STEP_NAMES for step in range(steps)):
        for segment in folder.glob(f"mpich_*_{_fnv1a(name):x}_*"):
            with suppress(FileNotFoundError):
                if segment.lstat().st_uid == os.getuid():
                    segment.unlink()


if __name__ == "__main__":
    remove_leftovers(os.environ["SLURM_JOB_ID"], int(os.environ["SLURM_STEP_ID"]) + 2)  # up to the next step
