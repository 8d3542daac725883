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


def check_writable(folder: Path, flag: str, size: int = 4096) -> None:
    """Try it, since permissions do not tell of quotas or a full disk. Creates nothing that stays."""
    existing = next(parent for parent in (folder, *folder.absolute().parents) if os.path.lexists(parent))
    try:
        with tempfile.TemporaryFile(dir=existing) as probe:
            probe.write(bytes(size))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        raise InputError(f"{flag} {folder}: cannot write in {existing}: {str(error.strerror).lower()}") from None


def write_files(folder: Path, writers: Mapping[str, Writer], obsolete: tuple[str, ...] = ()) -> None:
    """All files are written aside first. The last one marks the set as whole: it goes first and comes back last."""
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
    with _reporting(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_files(path.parent, {path.name: content if callable(content) else text_writer(content)})


def file_stem(label: str) -> str:
    """Arbitrary text as a harmless part of a file name."""
    return re.sub(r"[^A-Za-z0-9.=+-]+", "_", label).strip("_.-")[:80] or "run"


def text_writer(text: str | bytes) -> Writer:
    return lambda file: file.write(encodable(text).encode() if isinstance(text, str) else text)


@contextmanager
def _reporting(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = str(error.strerror or error).lower()
        raise RunError(f"cannot write to {folder}: {reason}. What was there before is unchanged") from None
