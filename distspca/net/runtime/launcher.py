"""Finds out whether a launcher started this process, and joins its MPI job if so."""

import atexit
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from distspca.errors import InputError
from distspca.net.runtime.deadlines import bounded
from distspca.net.runtime.interactive import is_typed_in_slurm_shell
from distspca.net.runtime.waiting import overdue
from distspca.net.runtime.world import World

# (tasks, this task), most specific first: an mpirun inside a Slurm job sets its own and inherits Slurm's.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# These launchers say which task a process is, but not how many there are.
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
_CRAY = {"PALS_RANKID", "ALPS_APP_PE"}
_TASKS_HERE = ("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE", "PMI_LOCAL_SIZE")


class SeparateCopies(InputError):
    """Each of the launcher's tasks has found itself alone in MPI."""


@dataclass(frozen=True)
class Launch:
    """What a launcher's variables say: this process is number `task`, from 0, of `tasks`, which may be unknown."""

    tasks: int | None
    task: int
    by_srun: bool = False
    tasks_here: int = field(default=1, compare=False)  # on this host, at least


def detect_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """Return how a launcher started this process, or None if none did.

    A batch script's own shell is a plain process: it has SLURM_NTASKS, but is no job step.
    """
    if is_typed_in_slurm_shell(environment):
        return None
    ranks = [int(environment[name]) for name in _RANK_ONLY if environment.get(name, "").isdigit()]
    for size, rank in _VARIABLES:
        if environment.get(size, "").isdigit():
            launch = Launch(int(environment[size]), int(environment.get(rank) or 0), size.startswith("SLURM"))
            # Another launcher may start its helpers with srun, one a host. That step's size is then not the job's.
            is_inner = "PMI_ID" in environment or (launch.tasks == 1 and not _CRAY.isdisjoint(environment))
            is_outer = launch.by_srun and (is_inner or any(each != launch.task for each in ranks))
            if not is_outer:
                return launch
    if not ranks:
        return None
    return Launch(None, ranks[0], tasks_here=max(_count(environment, name) for name in _TASKS_HERE))


def _count(environment: Mapping[str, str], name: str) -> int:
    return int(environment[name]) if environment.get(name, "").isdigit() else 1


def _forget_outer_pmix() -> None:
    """Remove the PMIx variables that a launcher passes on from a step of `srun --mpi=pmix` around it.

    MPICH aborts if it finds both those and its own launcher's.
    """
    step = os.environ.get("PMIX_NAMESPACE", "")
    is_own = step == f"slurm.pmix.{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID')}"
    is_under_mpirun = "MPI_LOCALNRANKS" in os.environ
    if step.startswith("slurm.pmix.") and "PMI_SIZE" in os.environ and (is_under_mpirun or not is_own):
        for name in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[name]


def join_launch(
    on_unanswered_failure: Callable[[BaseException], None] | None = None,
    timeout: float | None = None,
    program: str = "distspca",
) -> World:
    """Return the world of the launcher's ranks, or that of one process, which never loads MPI.

    `timeout`, in seconds, bounds each wait for another rank, at MPI's start and end too. `program` begins the message
    if that fails. Raises `SeparateCopies` if the launcher's tasks have not joined one MPI job.
    """
    launch = detect_launch()
    if launch is None or launch.tasks == 1:
        return World()
    _forget_outer_pmix()
    try:
        from distspca.net.runtime.mpi import LIBRARY, MpiWorld, finalize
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

    def in_time(what: str) -> AbstractContextManager[None]:
        if timeout is None:
            return nullcontext()
        seconds = timeout + min(launch.task, 4)  # so that one rank ends the job before the rest repeat it
        return bounded(seconds, f"{program}: error: {overdue(f'rank {launch.task}', what, seconds)}")

    def leave() -> None:
        with in_time("the other ranks to leave MPI"):
            finalize()

    with in_time("the other ranks to start MPI"):
        world = MpiWorld(on_unanswered_failure=on_unanswered_failure, timeout=timeout)
    if timeout is not None:
        atexit.register(leave)
    if world.size == 1 and (launch.tasks is not None or launch.task > 0 or launch.tasks_here > 1):
        remedy = (
            "Use `srun --mpi=pmi2` (or another type from `srun --mpi=list`) or `mpirun`"
            if launch.by_srun
            else f"Use the mpirun that belongs to {world.library}"
        )
        tasks = launch.tasks or "several"
        raise SeparateCopies(
            f"the launcher started {tasks} separate one-rank jobs instead of one job of {tasks} ranks. "
            f"{remedy}. If you do want separate serial runs, pass --serial"
        )
    return world


def world_of(comm: object | None, timeout: float | None = None) -> World:
    """Return the world of a caller's mpi4py communicator, or that of one process for None."""
    if comm is None:
        return World()
    from distspca.net.runtime.mpi import MpiWorld

    return MpiWorld(comm, timeout=timeout)
