"""Writing that leaves either the old files or the new ones, never a part."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from distspca.errors import InputError, RunError
from distspca.io.printable import encodable

Writer = Callable[[IO[bytes]], object]
_STAGING = ".distspca-writing-"
_LONGEST_STEM = 80  # characters, which leaves room for affixes within the 255 bytes of a file name


def check_writable(folder: Path, flag: str, size: int = 4096) -> None:
    """Raise `InputError`, naming `flag`, unless `size` bytes can be written in or where `folder` would be.

    It tries, since permissions do not tell of quotas or a full disk. It creates nothing that stays.
    """
    existing = next(parent for parent in (folder, *folder.absolute().parents) if os.path.lexists(parent))
    try:
        with tempfile.TemporaryFile(dir=existing) as probe:
            probe.write(bytes(size))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        raise InputError(f"{flag} {folder}: cannot write in {existing}: {str(error.strerror).lower()}") from None


def write_files(folder: Path, writers: Mapping[str, Writer], obsolete: tuple[str, ...] = ()) -> None:
    """Write a set of files to a folder, and remove the `obsolete` ones of an earlier set.

    All are written aside first, and then moved into place. The last of the `writers` marks the set as whole: its old
    file is removed first, and its new one arrives last.
    """
    *others, marker = writers
    with _reporting(folder):
        is_new = not folder.exists()
        home = folder.absolute().parent if is_new else folder
        home.mkdir(parents=True, exist_ok=True)
        staging = home / f"{_STAGING}{os.urandom(8).hex()}"
        staging.mkdir()
        try:
            for name, writer in writers.items():
                with open(staging / name, "wb") as file:
                    writer(file)
                    file.flush()
                    os.fsync(file.fileno())
            if is_new:
                staging.rename(folder)
                return
            for name in (marker, *obsolete) if others else ():
                (folder / name).unlink(missing_ok=True)
            for name in writers:
                (staging / name).replace(folder / name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def clear_unfinished(folder: Path) -> None:
    """Remove what killed writers left. Only for a folder that no other job writes to."""
    for staging in folder.glob(f"{_STAGING}*"):
        shutil.rmtree(staging, ignore_errors=True)


def write_file(path: Path, content: Writer | str | bytes) -> None:
    """Write one file whole or not at all, and make its folder if need be."""
    with _reporting(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_files(path.parent, {path.name: content if callable(content) else text_writer(content)})


def file_stem(label: str) -> str:
    """Return any text as a harmless part of a file name."""
    return re.sub(r"[^A-Za-z0-9.=+-]+", "_", label).strip("_.-")[:_LONGEST_STEM] or "run"


def text_writer(text: str | bytes) -> Writer:
    """Return a `Writer` of these bytes, or of this text as UTF-8."""
    return lambda file: file.write(encodable(text).encode() if isinstance(text, str) else text)


@contextmanager
def _reporting(folder: Path) -> Iterator[None]:
    """Turn an `OSError` in the body into a `RunError` that names the folder."""
    try:
        yield
    except OSError as error:
        reason = str(error.strerror or error).lower()
        raise RunError(f"cannot write to {folder}: {reason}. What was there before is unchanged") from None
