"""The finished draws of a command, kept in its checkpoint folder."""

import json
from argparse import Namespace
from pathlib import Path

from distspca.cli import job
from distspca.cli.parsing import given
from distspca.cli.progress import ProgressLine
from distspca.cli.solver import can_resume
from distspca.core.draws import Keeper
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError, RunError
from distspca.io import checkpoints, results
from distspca.io.resuming import read_saved, save_in
from distspca.net.state import Saved


def draw_keeper(arguments: Namespace, session: Session, count: int, options: Saved) -> Keeper:
    """Collective. `options` are the solver's, as the flags give them."""
    folder = None if session.open_checkpoints is None else arguments.checkpoint
    session.open_checkpoints = None
    with session.world.together():
        if folder is not None and session.world.leads:
            settings = session.source | options | given(arguments, "seed", "serving")
            identity = {"run": f"draws of {arguments.program}"} | settings
            identity = {name: value for name, value in identity.items() if name not in ("files", "max_iter")}
            identity = json.loads(results.strict_json(identity))
            if read_saved(folder, identity, job.say, arguments.checkpoint_is_ours) is not None:
                job.say(f"Resuming from {folder}: the draws that are finished there are not solved again.")
            elif any(folder.glob("draw-*")):
                raise InputError(f"{folder} holds draws but no {checkpoints.FILE}; give another --checkpoint folder")
            checkpoints.write_checkpoint(folder, identity, {})
    return _Folder(session, count, folder, arguments)


class _Folder(Keeper):
    """Names the draw in the progress line. A folder keeps the finished ones, and checkpoints the current one."""

    def __init__(self, session: Session, count: int, folder: Path | None, arguments: Namespace) -> None:
        self._session, self._count, self._folder, self._arguments = session, count, folder, arguments
        self._max_iter = arguments.max_iter

    def begin(self, number: int) -> None:
        if isinstance(progress := self._session.show, ProgressLine):
            progress.heading = f"draw {number + 1} of {self._count}  "
        if (place := self._place(number)) is not None and can_resume(self._arguments):
            save_in(place.with_suffix(".ckpt"), self._arguments.checkpoint_every, self._session, job.say, is_ours=True)

    def fetch(self, number: int) -> Result | None:
        if (place := self._place(number)) is None or not (place / results.MARKER).exists():
            return None
        result = results.load(place)
        would_repeat = result.status == "converged" and result.iterations <= self._max_iter
        return result if would_repeat or result.parameters["max_iter"] == self._max_iter else None

    def keep(self, number: int, result: Result) -> None:
        if (place := self._place(number)) is not None:
            try:
                results.save(result, place, overwrite=True)
                checkpoints.discard(place.with_suffix(".ckpt"))
            except RunError as error:  # a full disk is no reason to give up the other draws
                job.say(f"warning: {error}")

    def _place(self, number: int) -> Path | None:
        return None if self._folder is None else self._folder / f"draw-{number + 1:04}"
