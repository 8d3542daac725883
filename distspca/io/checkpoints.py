"""The checkpoint file, and the identity that ties it to one problem."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from hashlib import file_digest
from pathlib import Path

from distspca.errors import InputError
from distspca.io import format1
from distspca.io.atomic import clear_unfinished, write_file
from distspca.io.files import reading
from distspca.net.archive import read_archive, write_archive
from distspca.net.state import Saved

FORMAT_VERSION = 2
FILE = "checkpoint.npz"
# What a run had if its checkpoint does not say.
_BEFORE_THE_CHOICE: Saved = {
    "bits": 64,
    "neighbours": None,
    "loss": 0.0,
    "starts": 1,
    "serving": None,
    "ridge": 0.0,
    "positive": False,
}


def fingerprint(path: Path) -> str:
    with reading(path), open(path, "rb") as file:
        return file_digest(file, "sha256").hexdigest()[:16]


def write_checkpoint(folder: Path, identity: Mapping[str, object], snapshot: Mapping[str, object]) -> None:
    contents = {"format_version": FORMAT_VERSION, "identity": identity, "snapshot": snapshot}
    write_file(folder / FILE, lambda file: write_archive(file, contents))


def discard(folder: Path) -> None:
    """Remove a folder that distspca made for unfinished work. A kill leaves it whole, or not under its name."""
    with suppress(OSError):
        shutil.rmtree(folder.rename(folder.with_name(f".distspca-removing-{os.urandom(8).hex()}")))


def read_checkpoint(folder: Path, identity: Mapping[str, object]) -> Saved | None:
    """The snapshot to resume from, or None if the folder has none."""
    path = folder / FILE
    if not path.exists():
        return None
    clear_unfinished(folder)
    with reading(path), open(path, "rb") as file:
        contents = read_archive(file)
        if contents["format_version"] > FORMAT_VERSION:
            raise InputError(f"format {contents['format_version']} is from a newer distspca; upgrade to resume it")
        # Only what the checkpoint recorded is compared, so that a later version may add parameters.
        implied = {name: value for name, value in _BEFORE_THE_CHOICE.items() if name in identity}
        for name, then in (implied | contents["identity"]).items():
            if (now := identity.get(name)) != then:
                raise InputError(
                    f"this checkpoint is of another problem: {name} was {then}, and is now {now}. "
                    "Give another --checkpoint folder, or delete this one to start afresh"
                )
        snapshot: Saved = contents["snapshot"]
        return format1.snapshot(snapshot, contents["identity"]) if contents["format_version"] == 1 else snapshot
