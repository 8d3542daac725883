"""Ties a run to its checkpoint folder, for a command or a Python call."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from hashlib import sha256
from pathlib import Path

import numpy as np

from distspca.core import checks
from distspca.core.notes import warn
from distspca.core.session import Session
from distspca.errors import InputError, RunError
from distspca.io import checkpoints
from distspca.io.atomic import check_writable
from distspca.net.runtime.snapshots import Checkpoints
from distspca.net.state import Saved

Say = Callable[[str], object]
Folder = str | os.PathLike[str]
# The help of the two keywords by which a Python call asks for checkpoints.
CHECKPOINT = "a folder: save the run there at intervals and when the callback ends it, and resume from what is there"
CHECKPOINT_EVERY = "the seconds between checkpoints"
_PIECE = 1 << 20  # entries that are copied at a time for a digest


def save_in(folder: Path, interval: float, session: Session, say: Say, is_ours: bool = False) -> None:
    """Make the session's next run save there every `interval` seconds, and resume from what is there.

    `say` is given what the user should be told. `is_ours` says that we named the folder, not the user.
    """
    session.open_checkpoints = partial(_open, folder, interval, session, say, is_ours)


def save_call_in(folder: Folder | None, interval: float, session: Session, data: Iterable[object] = ()) -> None:
    """Do as `save_in` for a Python call, collectively, if it names a folder.

    `data` are the call's arrays: dense, sparse, nested lists of those, or None. A checkpoint of other data is refused.
    """
    if folder is None:
        return
    with session.world.together():
        check_keywords(folder, interval, session)
        own = digest_of(list(data))
    arrays = {"arrays": list(dict.fromkeys(session.world.allgather(own)))}  # the ranks may hold the same, or parts
    open_folder = partial(_open, Path(folder), interval, session, warn_if_amiss, False)
    session.open_checkpoints = lambda identity: open_folder(identity | arrays)


def check_keywords(folder: Folder, interval: float, session: Session) -> None:
    """Raise InputError if a call cannot save in `folder` every `interval` seconds. Only the leading rank tries it."""
    checks.number("checkpoint_every", interval)
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"checkpoint must be the name of a folder, got {folder!r}")
    if session.world.leads:
        check_writable(Path(folder), "checkpoint")


def warn_if_amiss(text: str) -> None:
    """Stand for `say` in a Python call, which prints nothing: issue a warning as one, and drop any other text."""
    if text.startswith("warning: "):
        warn([text.removeprefix("warning: ")])


def digest_of(data: object) -> str:
    """Return a short digest of arrays, whatever their order in memory."""
    found = sha256()

    def add(each: object) -> None:
        if isinstance(each, list | tuple):
            found.update(b"[%d" % len(each))
            for part in each:
                add(part)
        elif hasattr(each, "tocsc"):
            sparse = each.tocsc()
            add([sparse.shape, sparse.data, sparse.indices, sparse.indptr])
        elif (values := np.asarray(each)).dtype.hasobject:
            add(values.tolist() if values.ndim else type(each).__name__)
        else:
            found.update(f"{values.dtype.str}{values.shape}".encode())
            rows = np.atleast_1d(values)
            for start in range(0, len(rows), step := max(_PIECE * len(rows) // max(rows.size, 1), 1)):
                found.update(rows[start : start + step].tobytes())

    add(data)
    return found.hexdigest()[:16]


def read_saved(folder: Path, identity: Saved, say: Say, is_ours: bool) -> Saved | None:
    """Return the snapshot to resume from. One of another problem is refused in a user's folder, and dropped in ours."""
    try:
        return checkpoints.read_checkpoint(folder, identity)
    except checkpoints.OtherProblem as difference:
        if not is_ours:
            raise InputError(
                f"{folder / checkpoints.FILE}: this checkpoint is of another problem: {difference}. "
                "Give another checkpoint folder, or delete this one to start afresh"
            ) from None
        say(f"Starting afresh, not from {folder}: {difference}.")
        checkpoints.discard(folder)
        return None


def _open(folder: Path, interval: float, session: Session, say: Say, is_ours: bool, identity: Saved) -> Checkpoints:
    """Only the leading rank touches the folder, so it need not be on a shared file system."""
    world, saved = session.world, None
    with world.together():
        if world.leads:
            saved = read_saved(folder, identity, say, is_ours)
    saved = world.broadcast(saved)
    if saved is not None and world.leads:
        # The ledger's iterations are more than the updates where a run has several stages or starts.
        updates = [node["history"]["updates"] for node in saved["nodes"].values() if "history" in node]
        say(f"Resuming from {folder} after {max(updates, default=saved['iteration'] - 1)} iterations.")

    def save(snapshot: Saved) -> None:
        try:
            checkpoints.write_checkpoint(folder, identity, snapshot)
        except RunError as error:  # a full disk is no reason to give up the solve
            say(f"warning: {error}")

    return Checkpoints(interval, save, saved)
