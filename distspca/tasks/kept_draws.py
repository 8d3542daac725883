"""The draws of `ee` or `sumrate` as tasks, kept in the command's checkpoint folder."""

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from distspca.cli import job
from distspca.cli.parsing import given
from distspca.cli.progress import ProgressLine
from distspca.cli.solver import can_resume
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io import checkpoints, results
from distspca.io.resuming import read_saved, save_in
from distspca.net.state import Saved
from distspca.tasks.formats import ResultFolder
from distspca.tasks.store import Store, Task


@dataclass(frozen=True)
class _Draw(Task):
    """One draw, to be solved in at most `max_iter` iterations. That limit may change between runs of the command."""

    max_iter: int

    def objection(self, record: Saved) -> str | None:
        would_repeat = record["status"] == "converged" and record["iterations"] <= self.max_iter
        if would_repeat or record["parameters"]["max_iter"] == self.max_iter:
            return None
        return "it would end elsewhere under this --max-iter"


class KeptDraws:
    """Solves single draws of `count`, on the ranks of `session`, and names each in the progress line.

    `folder` keeps the finished draws and the checkpoint of the current one. With None, nothing is kept.
    """

    def __init__(self, arguments: Namespace, session: Session, count: int, folder: Path | None) -> None:
        self._arguments, self._session, self._count, self._folder = arguments, session, count, folder
        self._store = Store(session.world, ResultFolder(), is_product=False)

    def obtain(self, number: int, solve: Callable[[int], Result | None]) -> Result | None:
        """Return the result of draw `number`, from 0, on the leading rank. Call `solve` only if it is not kept."""
        arguments, session, label = self._arguments, self._session, f"draw {number + 1} of {self._count}"
        if isinstance(session.show, ProgressLine):
            session.show.heading = f"{label}  "
        if self._folder is None:
            return solve(number)

        def solve_with_checkpoints(task: _Draw) -> Result | None:
            if can_resume(arguments):
                save_in(task.checkpoint, arguments.checkpoint_every, session, job.say, is_ours=True)
            return solve(number)

        task = _Draw(label, self._folder / f"draw-{number + 1:04}", arguments.max_iter)
        return self._store.obtain(task, solve_with_checkpoints, is_quiet=True)


def claim_folder(arguments: Namespace, session: Session, options: Saved) -> Path | None:
    """Take the session's checkpoint folder for the draws, collectively, and return it. Return None if it has none.

    The folder's own checkpoint then says only which problem its draws are of, and one of another problem is refused.
    `options` are the solver's, as the flags give them.
    """
    if session.open_checkpoints is None:
        return None
    folder: Path = arguments.checkpoint
    session.open_checkpoints = None
    with session.world.together():
        if session.world.leads:
            settings = session.source | options | given(arguments, "seed", "serving")
            identity = {"run": f"draws of {arguments.program}"} | settings
            identity = {name: value for name, value in identity.items() if name not in ("files", "max_iter")}
            identity = json.loads(results.strict_json(identity))
            if read_saved(folder, identity, job.say, arguments.checkpoint_is_ours) is not None:
                job.say(f"Resuming from {folder}: the draws that are finished there are not solved again.")
            elif any(folder.glob("draw-*")):
                raise InputError(f"{folder} holds draws but no {checkpoints.FILE}; give another --checkpoint folder")
            checkpoints.write_checkpoint(folder, identity, {})
    return folder
