"""Tells a command that was typed in the shell of `srun --pty` from a task of a job step.

The shell is task 0 of its step. The other tasks have no terminal, so their shells end at once. Whatever is started from
it inherits the step's variables: a plain command, but also `mpirun`, `srun` and `sbatch`.
"""

import os
import signal
from collections.abc import Mapping
from pathlib import Path

PROC = Path("/proc")
# One of these is set by each launcher other than srun: Open MPI's, MPICH's two, MVAPICH's, and Cray's two.
_OTHER_LAUNCHERS = (
    "OMPI_COMM_WORLD_SIZE",
    "MPI_LOCALNRANKS",
    "MPI_UNIVERSE_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "PALS_RANKID",
    "ALPS_APP_PE",
    "PMI_ID",
)


def is_typed_in_slurm_shell(environment: Mapping[str, str]) -> bool:
    """Return whether the variables of a job step are only inherited from its interactive shell."""
    if "SLURM_PTY_PORT" not in environment or environment.get("SLURM_PROCID") != "0":
        return False
    if any(name in environment for name in _OTHER_LAUNCHERS):
        return False
    # Slurm's pmi2 and pmix give the shell these. Other values come from a launcher that was started in it.
    inherited = {"PMI_RANK": "0", "PMIX_RANK": "0", "PMI_SIZE": environment.get("SLURM_STEP_NUM_TASKS")}
    if any(environment.get(name, value) != value for name, value in inherited.items()):
        return False
    return environment.get("SLURM_TASK_PID") != str(os.getpid()) and not _is_run_by_a_task()


def _is_run_by_a_task() -> bool:
    """Return whether only wrappers, such as a script or `time`, stand between this process and a job step's daemon."""
    pid = os.getppid()
    try:
        while pid > 0:
            lines = (PROC / f"{pid}/status").read_text(errors="replace").splitlines()
            status = {name: value.strip() for name, _, value in (line.partition(":") for line in lines)}
            if status["Name"] == "slurmstepd":
                return b".batch]" not in (PROC / f"{pid}/cmdline").read_bytes()  # a batch script is no task
            if int(status.get("SigIgn", "0"), 16) >> (signal.SIGTSTP - 1) & 1:  # an interactive shell ignores Ctrl-Z
                return False
            pid = int(status["PPid"])
    except OSError:  # hidden, so another user's: the daemon runs as root
        return True
    return False
