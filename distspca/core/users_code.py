"""Shows an exception in a user's own code as their traceback, once."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distspca.errors import InputError, ProgramError, RunError
from distspca.net.runtime.world import PeerFailed

_PACKAGE = Path(__file__).parent.parent


@contextmanager
def users_code(where: str, is_command: bool = True) -> Iterator[None]:
    """Turn an exception in the body into what a command prints. A Python call leaves it as it is.

    The user's own error becomes their traceback, without the frames that led to their code. One of ours gains the
    line of theirs that caused it.
    """
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not _is_ours(frame)]
        if not is_command or not theirs or isinstance(error, PeerFailed | ProgramError | MemoryError):
            raise
        if isinstance(error, InputError | RunError):
            raise type(error)(f"{error} ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})") from None
        report = traceback.TracebackException.from_exception(error)
        report.stack = traceback.StackSummary.from_list(frames[frames.index(theirs[0]) :])
        raise ProgramError(f"{where} raised an exception:\n{''.join(report.format()).rstrip()}") from None


def _is_ours(frame: traceback.FrameSummary) -> bool:
    return _PACKAGE in Path(frame.filename).parents or Path(frame.filename).name == "contextlib.py"
