"""Several solves in one job, as in a comparison or a sweep. A signal saves the one in progress and ends the series."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from distspca.cli import job
from distspca.cli.machine import note_environment
from distspca.cli.signals import Stopper, stopping_on_signals
from distspca.cli.solver import SolverCommand, can_resume
from distspca.cli.sources import Contents, named_inputs, read_contents
from distspca.core import checks
from distspca.core.identity import differences
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.io.resuming import save_in
from distspca.net.runtime.world import World
from distspca.net.state import Saved


class Interrupted(Exception):
    """Raised on every rank, once what can be saved is saved."""


class Series:
    def __init__(self, session: Session, stopper: Stopper, interval: float) -> None:
        self._session, self._stopper, self._interval = session, stopper, interval
        self.world = session.world

    def solve(self, command: SolverCommand, argv: Sequence[str], checkpoint: Path | None) -> Result | None:
        """Collective; the result is on the leading rank. A method with no checkpoints starts from the beginning."""
        session, arguments = self._session, command.parse(argv)
        if any(self.world.allgather(session.stop_requested)):
            raise Interrupted
        session.begin_again()
        contents = {} if checkpoint is None else read_contents(named_inputs(arguments), self.world)
        session.is_stored = checkpoint is not None
        if checkpoint is not None and command.can_checkpoint and can_resume(arguments):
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
        """Collective. No signal cuts the body short."""
        return self._stopper.writing()


def recorded_contents(record: Saved) -> Contents:
    """What a result.json that a series has written says of the content of its files."""
    data = {"content": record["parameters"]["content"]} if "content" in record["parameters"] else {}
    return {**data, **record["environment"].get("other_files", {})}


def changed_files(record: Saved, now: Contents) -> bool:
    """Whether that result is of files that have changed since. What is known on one side only cannot be compared."""
    then = recorded_contents(record)
    return any(each.then is not None and each.now is not None for each in differences(then, now))


@contextmanager
def series_of_solves(world: World, program: str, interval: float) -> Iterator[Series]:
    checks.number("--checkpoint-every", interval)
    session = Session(world)
    with stopping_on_signals(session, program) as stopper:
        yield Series(session, stopper, interval)
