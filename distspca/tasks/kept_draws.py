"""The draws of `ee` or `sumrate` as tasks, kept in the checkpoint folder of a command or a call."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from distspca.core.draws import Keeper
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.io import checkpoints, results
from distspca.io.resuming import Say, read_saved, save_in
from distspca.net.runtime.world import World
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


class KeptDraws(Keeper):
    """Keeps the finished draws of a run in `folder`, once it has claimed that.

    A draw in progress is saved every `interval` seconds, or with None never. `say` is given what the user should be
    told.
    """

    def __init__(self, session: Session, folder: Path, max_iter: int, interval: float | None, say: Say) -> None:
        self._session, self._folder, self._max_iter, self._interval, self._say = (
            session,
            folder,
            max_iter,
            interval,
            say,
        )
        self._store = Store(World(), ResultFolder(), is_product=False)

    def claim(self, identity: Saved, is_ours: bool = False) -> None:
        """Take the session's checkpoint folder for the draws, collectively. `is_ours` says that we named it.

        The folder's own checkpoint then holds only `identity`, which says what the draws are of. One that has another
        is refused.
        """
        folder, self._session.open_checkpoints = self._folder, None
        with self._session.world.together():
            if not self._session.world.leads:
                return
            identity = {name: value for name, value in identity.items() if name not in ("files", "max_iter")}
            identity = json.loads(results.strict_json(identity))
            if read_saved(folder, identity, self._say, is_ours) is not None:
                self._say(f"Resuming from {folder}: the draws that are finished there are not solved again.")
            elif any(folder.glob("draw-*")):
                raise InputError(f"{folder} holds draws but no {checkpoints.FILE}; give another checkpoint folder")
            checkpoints.write_checkpoint(folder, identity, {})

    def load(self, number: int) -> Result | None:
        task = self._task(number)
        return self._store.load(task, self._store.survey([task]))

    def solve(self, number: int, solve: Callable[[int], Result | None]) -> Result | None:
        if self._interval is not None:
            save_in(self._task(number).checkpoint, self._interval, self._session, self._say, is_ours=True)
        return solve(number)

    def keep(self, number: int, result: Result) -> None:
        self._store.save(self._task(number), result)

    def give_up(self) -> None:
        if not any(self._folder.glob("draw-*")):  # or the corrected run would be refused
            (self._folder / checkpoints.FILE).unlink(missing_ok=True)

    def _task(self, number: int) -> _Draw:
        return _Draw(f"draw {number + 1}", self._folder / f"draw-{number + 1:04}", self._max_iter)
