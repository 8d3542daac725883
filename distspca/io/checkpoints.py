"""The checkpoint file, and the identity that ties it to one problem."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from hashlib import file_digest
from pathlib import Path

from distspca.core.identity import differences
from distspca.errors import InputError
from distspca.io import format1
from distspca.io.atomic import clear_unfinished, write_file
from distspca.io.files import reading
from distspca.net.runtime.archive import read_archive, write_archive
from distspca.net.state import Saved

FORMAT_VERSION = 2
FILE = "checkpoint.npz"
_WORTH_REMEMBERING = 2**24  # bytes; a smaller file may be rewritten within one tick of the clock


class OtherProblem(InputError):
    """A checkpoint is sound, but not of this run. The message is the first difference."""


def fingerprint(path: Path) -> str:
    """Return a digest of a file's content. A large file is read again only if it has been written to."""
    with reading(path):
        status = path.stat()
        if status.st_size < _WORTH_REMEMBERING:
            return _digest(path)
        return _remembered(path, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return file_digest(file, "sha256").hexdigest()[:16]


@cache
def _remembered(path: Path, *stamps: int) -> str:
    """Return the digest of a file, computed once for each value of its `stamps`."""
    return _digest(path)


def write_checkpoint(folder: Path, identity: Mapping[str, object], snapshot: Mapping[str, object]) -> None:
    """Replace the folder's checkpoint with this snapshot. `identity` says which run may resume from it."""
    contents = {"format_version": FORMAT_VERSION, "identity": identity, "snapshot": snapshot}
    write_file(folder / FILE, lambda file: write_archive(file, contents))


def discard(folder: Path) -> None:
    """Remove a folder that distspca made for unfinished work. A kill leaves it whole, or not under its name."""
    with suppress(OSError):
        shutil.rmtree(folder.rename(folder.with_name(f".distspca-removing-{os.urandom(8).hex()}")))


def read_checkpoint(folder: Path, identity: Mapping[str, object]) -> Saved | None:
    """Return the snapshot to resume from, or None if the folder has none.

    Raises `OtherProblem` if it was saved with another `identity`.
    """
    path = folder / FILE
    if not path.exists():
        return None
    clear_unfinished(folder)
    with reading(path), open(path, "rb") as file:
        contents = read_archive(file)
        if contents["format_version"] > FORMAT_VERSION:
            raise InputError(f"format {contents['format_version']} is from a newer distspca; upgrade to resume it")
        then, snapshot = contents["identity"], contents["snapshot"]
        found = differences(then, identity)
        if not found:
            return format1.snapshot(snapshot, then) if contents["format_version"] == 1 else dict(snapshot)
    raise OtherProblem(str(found[0]))
