"""Ties a command's run to its checkpoint folder."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from distspca.cli import job
from distspca.core.session import Session
from distspca.errors import InputError, RunError
from distspca.io import checkpoints
from distspca.net.runtime.snapshots import Checkpoints
from distspca.net.state import Saved


def can_resume(arguments: Namespace) -> bool:
    """Whether the method can be asked for checkpoints."""
    return vars(arguments).get("method") != "slbm"


def save_in(folder: Path, interval: float, session: Session, is_ours: bool = False) -> None:
    """The session's next run saves there every `interval` seconds, and resumes from what is there.

    `is_ours` says that we named the folder, not the user.
    """
    session.open_checkpoints = partial(_open, folder, interval, session, is_ours)


def read_saved(folder: Path, identity: Saved, is_ours: bool) -> Saved | None:
    """The snapshot to resume from. One of another problem is refused in a user's folder, and dropped in ours."""
    try:
        return checkpoints.read_checkpoint(folder, identity)
    except checkpoints.OtherProblem as difference:
        if not is_ours:
            raise InputError(
                f"{folder / checkpoints.FILE}: this checkpoint is of another problem: {difference}. "
                "Give another --checkpoint folder, or delete this one to start afresh"
            ) from None
        job.say(f"Starting afresh, not from {folder}: {difference}.")
        checkpoints.discard(folder)
        return None


def _open(folder: Path, interval: float, session: Session, is_ours: bool, identity: Saved) -> Checkpoints:
    """Only the leading rank touches the folder, so it need not be on a shared file system."""
    world, saved = session.world, None
    with world.together():
        if world.leads:
            saved = read_saved(folder, identity, is_ours)
    saved = world.broadcast(saved)
    if saved is not None and world.leads:
        # The ledger's iterations are more than the updates where a run has several stages or starts.
        updates = [node["history"]["updates"] for node in saved["nodes"].values() if "history" in node]
        job.say(f"Resuming from {folder} after {max(updates, default=saved['iteration'] - 1)} iterations.")

    def save(snapshot: Saved) -> None:
        try:
            checkpoints.write_checkpoint(folder, identity, snapshot)
        except RunError as error:  # a full disk is no reason to give up the solve
            job.say(f"warning: {error}")

    return Checkpoints(interval, save, saved)
