"""Collectives for Python objects, in pieces of at most `largest` bytes.

mpi4py's own block, so they cannot time out, and before MPI 4 they stop at 2 GiB. The ranks first meet to tell
their sizes. After that they do not sleep, because data moves only while MPI is called.
"""

import pickle
from math import inf
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

if TYPE_CHECKING:
    from distspca.net.runtime.mpi import MpiWorld

T = TypeVar("T")


def broadcast(world: "MpiWorld", value: T, largest: int, root: int) -> T:
    own = _pack(value) if world.rank == root else np.empty(0, np.uint8)
    size = _sizes(world, own.size)[root]
    whole = own if world.rank == root else np.empty(size, np.uint8)
    for start in range(0, size, largest):
        world.finish(
            world.comm.Ibcast(whole[start : start + largest], root), f"to share what rank {root} has", whole, spin=inf
        )
    return cast(T, pickle.loads(whole.data))


def collect(world: "MpiWorld", value: T, largest: int, everywhere: bool) -> list[T]:
    """Every rank's value, on all ranks or on the leading one."""
    own, receives = _pack(value), everywhere or world.leads
    sizes, width = _sizes(world, own.size), max(largest // world.size, 1)
    parts = [bytearray() for _ in sizes] if receives else []
    for start in range(0, max(sizes), width):
        counts = [min(max(size - start, 0), width) for size in sizes]
        sent, pieces = own[start : start + width], np.empty(sum(counts) * receives, np.uint8)
        if everywhere:
            request = world.comm.Iallgatherv(sent, (pieces, counts))
        else:
            request = world.comm.Igatherv(sent, (pieces, counts) if receives else None, world.size - 1)
        world.finish(request, "to report", sent, pieces, spin=inf)
        for part, piece in zip(parts, np.split(pieces, np.cumsum(counts))):
            part += piece.data
    return [pickle.loads(part) for part in parts]


def _pack(value: object) -> np.ndarray:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)


def _sizes(world: "MpiWorld", own: int) -> list[int]:
    world.patience.check()
    sent, sizes = np.array([own], np.int64), np.empty(world.size, np.int64)
    world.finish(world.comm.Iallgather(sent, sizes), "to meet between runs", sent, sizes)
    return [int(size) for size in sizes]
