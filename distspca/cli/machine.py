"""The cores a job shares, and what a result records of the machine."""

import os
import re
import resource
import socket
import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

from distspca.core import cgroups
from distspca.core.result import Result
from distspca.net.world import World

Quotas = dict[int, float]
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def share_cores(world: World) -> None:
    """Collective. Each rank would open a BLAS thread for every core. A user's own setting stands."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    host, quotas = socket.gethostname(), cgroups.cpu_limits()
    neighbours = [each[1:] for each in world.allgather((host, allowed, quotas)) if each[0] == host]
    share = _share_of_cpus(allowed, quotas, neighbours)
    world.is_crowded = world.size > 1 and share < 1
    if share >= len(allowed) or any(name in os.environ for name in _THREAD_VARIABLES):
        return  # BLAS counts the CPUs that it is bound to by itself
    from threadpoolctl import threadpool_limits

    threads = max(1, int(share))
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))  # for libraries that load later
    threadpool_limits(threads)


def _share_of_cpus(allowed: set[int], quotas: Quotas, neighbours: list[tuple[set[int], Quotas]]) -> float:
    """Each CPU is divided among the ranks that may run on it, and each group's quota among the ranks in it."""
    users = Counter(cpu for cpus, _ in neighbours for cpu in cpus)
    members = Counter(group for _, groups in neighbours for group in groups)
    by_affinity = float(sum(Fraction(1, users[cpu]) for cpu in allowed))
    return min([by_affinity, *(quota / members[group] for group, quota in quotas.items())])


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
