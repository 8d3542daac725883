"""Finds out whether a launcher started this process, and joins its MPI job if so."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from distspca.errors import InputError
from distspca.net.world import World

# (tasks, this task), most specific first: an mpirun inside a Slurm job sets its own and inherits Slurm's.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# These launchers say which task a process is, but not how many there are.
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")


@dataclass(frozen=True)
class Launch:
    tasks: int | None
    task: int
    by_srun: bool = False


def detect_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """None for a plain process. A batch script's own shell is one: it has SLURM_NTASKS, but is no job step."""
    for size, rank in _VARIABLES:
        if environment.get(size, "").isdigit():
            return Launch(int(environment[size]), int(environment.get(rank) or 0), size.startswith("SLURM"))
    for rank in _RANK_ONLY:
        if environment.get(rank, "").isdigit():
            return Launch(None, int(environment[rank]))
    return None


def join_launch(on_unanswered_failure: Callable[[BaseException], None] | None = None) -> World:
    """The launcher's ranks, or one process without touching MPI."""
    launch = detect_launch()
    if launch is None or launch.tasks == 1:
        return World()
    try:
        from distspca.net.mpi import LIBRARY, MpiWorld
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"a launcher started this job, but no MPI library could be loaded ({str(error).splitlines()[0]}). "
            "Load your site's MPI module, or install distspca with the [mpich] extra"
        ) from None
    if "OMPI_COMM_WORLD_SIZE" in os.environ and LIBRARY.startswith("MPICH"):
        raise InputError(
            f"Open MPI's launcher started this job, but mpi4py has loaded {LIBRARY}. Use the mpirun that belongs to "
            "it, as launch/run does, or uninstall the mpich package to use Open MPI"
        )
    world = MpiWorld(on_unanswered_failure=on_unanswered_failure)
    if launch.tasks is not None and world.size == 1:
        remedy = (
            "Use `srun --mpi=pmi2` (or another type from `srun --mpi=list`) or `mpirun`"
            if launch.by_srun
            else f"Use the mpirun that belongs to {world.library}"
        )
        raise InputError(
            f"the launcher started {launch.tasks} separate one-rank jobs instead of one job of {launch.tasks} ranks. "
            f"{remedy}. If you do want separate serial runs, pass --serial"
        )
    return world


def world_of(comm: object | None) -> World:
    """The world of a caller's communicator; one process for None."""
    if comm is None:
        return World()
    from distspca.net.mpi import MpiWorld

    return MpiWorld(comm)
