"""Collectives for Python objects, in pieces of at most `largest` bytes.

mpi4py's own block, so they cannot time out, and before MPI 4 they stop at 2 GiB. The ranks first meet to tell
their sizes. After that they do not sleep, because data moves only while MPI is called.
"""

import pickle
from typing import Protocol, TypeVar, cast

import numpy as np

T = TypeVar("T")
Pieces = tuple[np.ndarray, list[int]]  # a buffer, and how many of its bytes come from each rank


class Ranks(Protocol):
    """What these collectives need of MPI. Each call returns when it is complete, or raises at the timeout."""

    rank: int
    size: int

    @property
    def leads(self) -> bool: ...

    def share_sizes(self, own: int) -> list[int]: ...

    def share_bytes(self, buffer: np.ndarray, root: int) -> None: ...

    def collect_bytes(self, own: np.ndarray, pieces: Pieces, everywhere: bool) -> None: ...


def broadcast(world: Ranks, value: T, largest: int, root: int) -> T:
    """Return the value of the rank `root` on every rank."""
    own = _pack(value) if world.rank == root else np.empty(0, np.uint8)
    size = world.share_sizes(own.size)[root]
    whole = own if world.rank == root else np.empty(size, np.uint8)
    for start in range(0, size, largest):
        world.share_bytes(whole[start : start + largest], root)
    return cast(T, pickle.loads(whole.data))


def collect(world: Ranks, value: T, largest: int, everywhere: bool) -> list[T]:
    """Return every rank's value, on all ranks or on the leading one."""
    own, receives = _pack(value), everywhere or world.leads
    sizes, width = world.share_sizes(own.size), max(largest // world.size, 1)
    parts = [bytearray() for _ in sizes] if receives else []
    for start in range(0, max(sizes), width):
        counts = [min(max(size - start, 0), width) for size in sizes]
        sent, pieces = own[start : start + width], np.empty(sum(counts) * receives, np.uint8)
        world.collect_bytes(sent, (pieces, counts), everywhere)
        for part, piece in zip(parts, np.split(pieces, np.cumsum(counts))):
            part += piece.data
    return [pickle.loads(part) for part in parts]


def _pack(value: object) -> np.ndarray:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
