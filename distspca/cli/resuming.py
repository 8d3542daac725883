"""Ties a command's run to its checkpoint folder."""

from argparse import Namespace

from distspca.cli import job
from distspca.core.session import Session
from distspca.errors import RunError
from distspca.io import checkpoints
from distspca.net.snapshots import Checkpoints
from distspca.net.state import Saved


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
