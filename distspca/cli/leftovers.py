"""python -m distspca.cli.leftovers: run on each node of a requeued Slurm job, as a step before the ranks start.

Killed ranks leave MPICH's shared memory behind, under a name made from "JOB.STEP". A requeued job has the same numbers
again, finds the old segment, and hangs or aborts in MPI_Init.
"""

import os
from contextlib import suppress
from pathlib import Path


def _fnv1a(text: str) -> int:
    value = 2166136261
    for byte in text.encode():
        value = (value ^ byte) * 16777619 % 2**32
    return value


def remove_leftovers(job: str, steps: int, folder: Path = Path("/dev/shm")) -> None:
    """Only this user's segments, of the first `steps` steps of this job."""
    for step in range(steps):
        for segment in folder.glob(f"mpich_*shm_{_fnv1a(f'{job}.{step}'):x}_*"):
            with suppress(FileNotFoundError):
                if segment.lstat().st_uid == os.getuid():
                    segment.unlink()


if __name__ == "__main__":
    remove_leftovers(os.environ["SLURM_JOB_ID"], int(os.environ["SLURM_STEP_ID"]) + 2)  # up to the next step
