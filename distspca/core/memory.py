"""Refuses at once what the job's memory could never hold, rather than be killed for it later.

Sizes are in bytes, and are lower bounds: what is refused cannot fit, and what is let through may still not.
"""

import os
import resource
import socket
from collections.abc import Iterator
from functools import cache
from math import inf

from distspca.core import cgroups
from distspca.errors import InputError
from distspca.net.runtime.world import World

NODE_BYTES = 4000  # a node's program, link and records
MESSAGE_BYTES = 400  # a message that waits for its receiver, and its entries in the ledger
_MACHINE = -1
_PAGE = os.sysconf("SC_PAGE_SIZE")


def fits_in_memory(what: str, size: float) -> None:
    """Raise `InputError` if this process alone could not hold `size` more bytes. `what` begins the message."""
    for room, whose in sorted([*_own_room(), *((limit, _whose(pool)) for pool, limit in _pools().items())]):
        if size > room:
            raise InputError(f"{what} needs {_amount(size)}, but {whose} {_amount(room)}")


def fits_together(world: World, what: str, size: float) -> None:
    """Raise `InputError` on all ranks if they could not each hold their `size` bytes. Collective.

    The sizes of the ranks on one machine, or in one control group, add up.
    """
    if world.size == 1:
        return fits_in_memory(what, size)
    own = min(_own_room(), default=(inf, ""))
    needs: dict[tuple[str, int, float], list[float]] = {}
    for rank, (host, need, (room, whose), pools) in enumerate(
        world.allgather((socket.gethostname(), size, own, _pools()))
    ):
        if need > room:
            raise InputError(f"{what} needs {_amount(need)} on rank {rank} on {host}, but {whose} {_amount(room)}")
        for pool, limit in pools.items():
            needs.setdefault((host, pool, limit), []).append(need)
    for (host, pool, limit), sizes in sorted(needs.items(), key=lambda entry: entry[0][2]):
        if sum(sizes) > limit:
            ranks = f"the {len(sizes)} ranks" if len(sizes) > 1 else "the rank"
            raise InputError(
                f"{what} needs {_amount(sum(sizes))} for {ranks} on {host}, but {_whose(pool)} {_amount(limit)}"
            )


@cache
def _pools() -> dict[int, float]:
    """Return the bytes that this process shares with others: the machine's, and those of each of its control groups."""
    return {_MACHINE: float(_PAGE * os.sysconf("SC_PHYS_PAGES"))} | cgroups.memory_limits()


def _own_room() -> Iterator[tuple[float, str]]:
    """Yield the bytes that each `ulimit` on this process still leaves, with the words for it in a message."""
    for kind, column, flag in ((resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            pages = cgroups.PROC / "statm"
            used = _PAGE * int(pages.read_text().split()[column]) if pages.exists() else 0
            yield max(limit - used, 0), f"the limit on this process (ulimit {flag}) leaves"


def _whose(pool: int) -> str:
    return "this machine has" if pool == _MACHINE else "the job's memory limit (cgroup) is"


def _amount(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
