"""Runs a user's own code, and shows an exception in it as their traceback, once."""

import ast
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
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


def parse_file(path: Path) -> ast.Module:
    """Return the syntax tree of a Python file. Raise InputError if it cannot be read, or is not Python."""
    try:
        return ast.parse(path.read_bytes(), str(path))
    except OSError as error:
        reason = "no such file" if isinstance(error, FileNotFoundError) else str(error.strerror).lower()
    except SyntaxError as error:
        reason = error.msg if error.lineno is None else f"line {error.lineno}: {error.msg}"
    except ValueError as error:  # a null byte, in early releases of Python 3.11
        reason = str(error)
    raise InputError(f"{path}: {reason}")


def run_file(path: Path, tree: ast.Module, name: str) -> dict[str, object]:
    """Run the `tree` of a Python file as a module of this name, and return its variables."""
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)  # as Python does, for the modules beside it
    try:
        code = compile(tree, str(path), "exec", dont_inherit=True)
    except SyntaxError as error:  # such as an `await` outside a coroutine, which parses
        raise InputError(f"{path}: line {error.lineno}: {error.msg}") from None
    variables: dict[str, object] = {"__name__": name, "__file__": str(path)}
    with users_code(str(path)):
        exec(code, variables)
    return variables


def name_of(function: object) -> str:
    """Return a function's name. A `partial` has that of its function, and an object that of its class."""
    if isinstance(function, partial):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def _is_ours(frame: traceback.FrameSummary) -> bool:
    return _PACKAGE in Path(frame.filename).parents or Path(frame.filename).name == "contextlib.py"
