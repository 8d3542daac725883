"""Several solves in one job, as in a comparison or a sweep. A signal saves the one in progress and ends the series."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from distspca.cli import job
from distspca.cli.machine import note_environment
from distspca.cli.signals import Stopper, stopping_on_signals
from distspca.cli.sources import named_inputs, read_contents
from distspca.core import checks
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.io.resuming import save_in
from distspca.net.runtime.world import World
from distspca.tasks.variant import Variant


class Interrupted(Exception):
    """Raised on every rank, once what can be saved is saved."""


class Series:
    """Runs one solve after another in one session, with a checkpoint every `interval` seconds."""

    def __init__(self, session: Session, stopper: Stopper, interval: float) -> None:
        self._session, self._stopper, self._interval = session, stopper, interval
        self.world = session.world

    def solve(self, variant: Variant, checkpoint: Path | None) -> Result | None:
        """Solve the variant, collectively, and return its result on the leading rank. Raise Interrupted on a signal.

        The solve saves to the folder `checkpoint`, and resumes from it. A method with no checkpoints starts afresh.
        """
        session, command, arguments = self._session, variant.command, variant.parse()
        if any(self.world.allgather(session.stop_requested)):
            raise Interrupted
        session.begin_again()
        contents = {} if checkpoint is None else read_contents(named_inputs(arguments), self.world)
        session.is_stored = checkpoint is not None
        if checkpoint is not None and command.can_checkpoint and command.can_resume(arguments):
            arguments.checkpoint, arguments.checkpoint_every = checkpoint, self._interval
            arguments.checkpoint_is_ours = True
            save_in(checkpoint, self._interval, session, job.say, is_ours=True)
        result = command.solve(arguments, session)
        note_environment(result, self.world)
        if self.world.broadcast(result is not None and result.status == "interrupted"):
            raise Interrupted
        if result is not None and (others := {name: each for name, each in contents.items() if name != "content"}):
            result.environment["other_files"] = others
        return result

    def writing(self) -> AbstractContextManager[None]:
        """Return a collective context whose body no signal cuts short."""
        return self._stopper.writing()


@contextmanager
def series_of_solves(world: World, program: str, interval: float) -> Iterator[Series]:
    """Yield a series, and handle signals for it meanwhile. `program` is the command's name, for messages."""
    checks.number("--checkpoint-every", interval)
    session = Session(world)
    with stopping_on_signals(session, program) as stopper:
        yield Series(session, stopper, interval)
