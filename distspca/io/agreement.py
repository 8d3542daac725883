"""Ranks may sit on hosts with disks of their own. Before they solve, they make sure that a name means one file."""

import socket
from collections.abc import Callable, Sequence
from hashlib import sha256
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

from distspca.core.wording import and_more, plural
from distspca.errors import InputError
from distspca.io.checkpoints import fingerprint
from distspca.io.files import reading
from distspca.net.runtime.world import World

_SAMPLES, _SAMPLE_BYTES = 16, 4096  # a few pages of each copy, so that sampling costs next to nothing
_MOST_NAMED = 3  # ranks or copies in one message, which must stay short on thousands of ranks


class _Mark(NamedTuple):
    """What tells one copy of a file from another. A copy cannot keep the time of change."""

    place: str  # the host and device; or, once the file has been read, a digest
    size: int
    stamps: tuple[int, ...] = ()


_Copies = dict[int, dict[_Mark, list[int]]]  # by file: the ranks that have each copy


def name_ranks(ranks: Sequence[int], hosts: Sequence[str]) -> str:
    """Return a phrase such as "ranks 0 on a, 1 on b" for a message. `hosts` has the host of every rank."""
    named = ", ".join(f"{rank} on {hosts[rank]}" for rank in ranks[:_MOST_NAMED])
    return f"{plural('rank', len(ranks))} {named}{and_more(len(ranks), _MOST_NAMED)}"


def agree_on_file(world: World, path: Path, reads: bool = True) -> None:
    """Refuse `path` unless every rank that `reads` it has it, with the same content. Collective."""
    agree_on_files(world, [path], [reads], [reads])


def agree_on_files(world: World, paths: Sequence[Path], needs: Sequence[bool], compares: Sequence[bool]) -> None:
    """Refuse a file that a rank lacks, or whose content differs between ranks. Collective.

    `needs` and `compares` have an entry for each path, and a file that this rank does not compare is not checked on it.
    A file that no rank has is left for its reader to refuse. Copies are compared by samples first, so a file on a
    shared disk is not read whole.
    """
    if world.size == 1:
        return
    own = [_mark(path) if wanted else None for path, wanted in zip(paths, compares)]
    lacks = [need and compared and mark is None for need, compared, mark in zip(needs, compares, own)]
    hosts, marks, lacking = zip(*world.allgather((socket.gethostname(), own, lacks)))
    copies: _Copies = {}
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
    copies = _tell_apart(world, copies, lambda number, mark: mark._replace(place=_sample(paths[number], mark.size)))
    copies = _tell_apart(world, copies, lambda number, mark: _Mark(fingerprint(paths[number]), mark.size))
    for number, holders in copies.items():
        seen = [
            f"{mark.size:,} bytes with digest {mark.place[:8]} for {name_ranks(ranks, hosts)}"
            for mark, ranks in holders.items()
        ]
        listed = "; ".join(seen[:_MOST_NAMED])
        raise InputError(f"{paths[number]} is not the same file on every rank: {listed}. Give all the same copy")


def _tell_apart(world: World, copies: _Copies, look: Callable[[int, _Mark], _Mark]) -> _Copies:
    """Return the files whose copies still seem to differ after one rank has taken a closer `look` at each copy."""
    if not copies:
        return {}
    with world.together():
        own = {
            number: look(number, mark)
            for number, holders in copies.items()
            for mark, ranks in holders.items()
            if ranks[0] == world.rank
        }
    by_rank = world.allgather(own)
    merged: _Copies = {number: {} for number in copies}
    for number, holders in copies.items():
        for ranks in holders.values():
            merged[number].setdefault(by_rank[ranks[0]][number], []).extend(ranks)
    return {number: holders for number, holders in merged.items() if len(holders) > 1}


def _mark(path: Path) -> _Mark | None:
    """Return what identifies a file without reading it, or None if there is no regular file at `path`."""
    try:
        status = path.stat()
    except OSError:
        return None
    if not S_ISREG(status.st_mode):  # a pipe can be read only once
        return None
    stamps = status.st_ino, status.st_mtime_ns, status.st_ctime_ns
    return _Mark(f"{socket.gethostname()} {status.st_dev}", status.st_size, stamps)


def _sample(path: Path, size: int) -> str:
    """Return a digest of a few evenly spaced pieces of a file of `size` bytes."""
    digest = sha256()
    with reading(path), open(path, "rb", buffering=0) as file:
        for start in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
            file.seek(start)
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:16]
