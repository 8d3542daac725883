"""The cores a job shares, and what a result records of the machine."""

import os
import re
import resource
import socket
import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

from distspca.cli.threads import blas_threads, limit_threads
from distspca.core import cgroups
from distspca.core.result import Result
from distspca.net.runtime.world import World

Quotas = dict[int, float]


def share_cores(world: World) -> None:
    """Limit this rank's BLAS threads to its share of the host's CPUs. Collective.

    Each rank would otherwise open a thread for every core. A user's own setting stands.
    """
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    host, quotas = socket.gethostname(), cgroups.cpu_limits()
    neighbours = [each[1:] for each in world.allgather((host, allowed, quotas)) if each[0] == host]
    world.cpus = _share_of_cpus(allowed, quotas, neighbours)
    if world.cpus < len(allowed):  # BLAS counts the CPUs that it is bound to by itself
        limit_threads(max(1, int(world.cpus)))


def _share_of_cpus(allowed: set[int], quotas: Quotas, neighbours: list[tuple[set[int], Quotas]]) -> float:
    """Return this rank's share of the CPUs, given the allowed CPUs and the quotas of every rank on its host.

    Each CPU is divided among the ranks that may run on it, and each group's quota among the ranks in it.
    """
    users = Counter(cpu for cpus, _ in neighbours for cpu in cpus)
    members = Counter(group for _, groups in neighbours for group in groups)
    by_affinity = float(sum(Fraction(1, users[cpu]) for cpu in allowed))
    return min([by_affinity, *(quota / members[group] for group, quota in quotas.items())])


def peak_memory_mib() -> float:
    """Return the most memory that this process has had resident, in MiB."""
    status = Path("/proc/self/status")
    # On Linux getrusage also counts what the parent held when it started us.
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(peak[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def note_environment(result: Result | None, world: World) -> None:
    """Record the threads, each rank's peak memory and the libraries' versions in the result. Collective.

    `fits_cores` says whether every rank had a CPU for each of its BLAS threads.
    """
    ranks = world.gather((round(peak_memory_mib(), 1), blas_threads(), world.cpus))
    if result is None:
        return
    peaks, threads, cpus = zip(*ranks)
    if "threads" in result.environment:  # the run chose its own number
        threads = (result.environment["threads"],) * len(ranks)
    result.environment["threads"] = max(filter(None, threads), default=None)
    result.environment["peak_memory_mib"] = list(peaks)
    result.environment["fits_cores"] = all((used or 1) <= share for used, share in zip(threads, cpus))
    for name in ("scipy", "numba", "mpi4py"):
        if name in sys.modules:
            result.environment["versions"][name] = sys.modules[name].__version__
