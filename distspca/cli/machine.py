"""The cores a job shares, and what a result records of the machine."""

import os
import re
import resource
import sys
from pathlib import Path

from distspca.core.result import Result
from distspca.net.world import World

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def share_cores(world: World) -> None:
    """Each rank would open a BLAS thread for every core. A user's own setting stands."""
    neighbours = world.ranks_on_this_machine
    world.is_crowded = neighbours > (os.cpu_count() or 1)
    if neighbours == 1 or any(name in os.environ for name in _THREAD_VARIABLES):
        return
    from threadpoolctl import threadpool_limits

    cores = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    threads = max(1, allowed // neighbours)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))  # for libraries that load later
    threadpool_limits(threads)


def peak_memory_mib() -> float:
    """The most this process has had resident."""
    status = Path("/proc/self/status")
    # On Linux getrusage also counts what the parent held when it started us.
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(peak[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def note_environment(result: Result | None, world: World) -> None:
    """Collective."""
    ranks = world.gather((round(peak_memory_mib(), 1), not world.is_crowded))
    if result is None:
        return
    from threadpoolctl import threadpool_info

    pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    result.environment["threads"] = max(pools, default=None)
    result.environment["peak_memory_mib"] = [peak for peak, _ in ranks]
    result.environment["fits_cores"] = all(fits for _, fits in ranks)
    for name in ("scipy", "numba", "mpi4py"):
        if name in sys.modules:
            result.environment["versions"][name] = sys.modules[name].__version__
