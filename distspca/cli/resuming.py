"""Ties a command's run to its checkpoint folder."""

from argparse import Namespace
from pathlib import Path

from distspca.cli import job
from distspca.core.session import Session
from distspca.errors import RunError
from distspca.io import checkpoints
from distspca.net.snapshots import Checkpoints
from distspca.net.state import Saved


def note_files(session: Session, files: list[Path]) -> None:
    """Record where the data came from; for a checkpoint, its content too."""
    session.source["files"] = list(map(str, files))
    with session.world.together():
        if session.open_checkpoints is not None and session.world.leads:
            session.source["content"] = list(map(checkpoints.fingerprint, files))


def open_checkpoints(arguments: Namespace, session: Session, identity: Saved) -> Checkpoints:
    """Only the leading rank touches the folder, so it need not be on a shared file system."""
    world, folder, saved = session.world, arguments.checkpoint, None
    with world.together():
        if world.leads:
            saved = checkpoints.read_checkpoint(folder, identity)
    saved = world.broadcast(saved)
    if saved is not None and world.leads:
        job.say(f"Resuming from {folder} after {saved['iteration'] - 1} iterations.")

    def save(snapshot: Saved) -> None:
        try:
            checkpoints.write_checkpoint(folder, identity, snapshot)
        except RunError as error:  # a full disk is no reason to give up the solve
            job.say(f"warning: {error}")

    return Checkpoints(arguments.checkpoint_every, save, saved)
