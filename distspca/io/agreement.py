"""Ranks may sit on hosts with disks of their own. Before they solve, they make sure that a name means one file."""

import socket
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path

from distspca.errors import InputError
from distspca.io.checkpoints import fingerprint
from distspca.net.world import World

_SAMPLES, _SAMPLE_BYTES = 16, 4096
# Size, inode, times of the last write and change, and a digest of samples. A copy cannot keep the time of change.
_Mark = tuple[int, int, int, int, bytes]


def name_ranks(ranks: Sequence[int], hosts: Sequence[str]) -> str:
    named = ", ".join(f"{rank} on {hosts[rank]}" for rank in ranks[:3])
    return f"rank{'s' * (len(ranks) > 1)} {named}" + f" and {len(ranks) - 3} more" * (len(ranks) > 3)


def agree_on_file(world: World, path: Path, reads: bool = True) -> None:
    """Collective: the ranks that read `path` all have it, with one content."""
    agree_on_files(world, [path], [reads], [reads])


def agree_on_files(world: World, paths: Sequence[Path], needs: Sequence[bool], compares: Sequence[bool]) -> None:
    """Collective: this rank has each file that it `needs`, and all ranks that have one and compare it have the same.

    A file that no rank has is left for its reader to refuse. One on a shared disk is only sampled.
    """
    if world.size == 1:
        return
    own = [_mark(path) if wanted else None for path, wanted in zip(paths, compares)]
    lacks = [need and compared and mark is None for need, compared, mark in zip(needs, compares, own)]
    hosts, marks, lacking = zip(*world.allgather((socket.gethostname(), own, lacks)))
    copies: dict[int, dict[_Mark, list[int]]] = {}
    for number, path in enumerate(paths):
        holders: dict[_Mark, list[int]] = {}
        for rank, each in enumerate(marks):
            if each[number] is not None:
                holders.setdefault(each[number], []).append(rank)
        if holders and (without := [rank for rank, each in enumerate(lacking) if each[number]]):
            having = sorted(rank for ranks in holders.values() for rank in ranks)
            raise InputError(
                f"{path} is needed by {name_ranks(without, hosts)}, but only {name_ranks(having, hosts)} can read it; "
                "copy it there, or use a shared folder"
            )
        if len(holders) > 1:
            copies[number] = holders
    if not copies:
        return
    with world.together():
        digests = {
            number: fingerprint(paths[number])
            for number, holders in copies.items()
            if any(ranks[0] == world.rank for ranks in holders.values())
        }
    by_rank = world.allgather(digests)
    for number, holders in copies.items():
        versions: dict[str, list[int]] = {}
        for mark, ranks in holders.items():
            versions.setdefault(f"{mark[0]:,} bytes with digest {by_rank[ranks[0]][number][:8]}", []).extend(ranks)
        if len(versions) > 1:
            seen = "; ".join(f"{what} for {name_ranks(ranks, hosts)}" for what, ranks in list(versions.items())[:3])
            raise InputError(f"{paths[number]} is not the same file on every rank: {seen}. Give all the same copy")


def _mark(path: Path) -> _Mark | None:
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        status, digest = path.stat(), sha256()
        with open(path, "rb", buffering=0) as file:
            for start in range(0, status.st_size, max(_SAMPLE_BYTES, status.st_size // _SAMPLES)):
                file.seek(start)
                digest.update(file.read(_SAMPLE_BYTES))
    except OSError:
        return None
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns, digest.digest()[:8]
