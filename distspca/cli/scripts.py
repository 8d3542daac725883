"""A user's script as a command: run by itself, or read by `compare` and `sweep`, which then run its command."""

import ast
import sys
from pathlib import Path
from typing import NoReturn

from distspca.cli.solver import SolverCommand
from distspca.core.users_code import users_code
from distspca.errors import InputError
from distspca.io.files import reading


class _Found(BaseException):
    """Carries a command out of the script that is being read, past its `except Exception`."""

    def __init__(self, command: SolverCommand) -> None:
        self.command = command


_being_read: list[Path] = []


def run_as_script(command: SolverCommand) -> NoReturn:
    """Run the command on the script's arguments and exit, unless the script is only being read."""
    if _being_read:
        raise _Found(command)
    sys.exit(command.main())


def calls_main(path: Path) -> bool:
    """Return whether the script has a call of some `main`, without running it."""
    calls = [node.func for node in ast.walk(_parsed(path)) if isinstance(node, ast.Call)]
    return any(ast.unparse(function).rpartition(".")[2] == "main" for function in calls)


def _parsed(path: Path) -> ast.Module:
    with reading(path):
        try:
            return ast.parse(path.read_bytes(), str(path))
        except SyntaxError as error:
            raise InputError(f"line {error.lineno}: {error.msg}") from None


def command_of_script(path: Path) -> SolverCommand:
    """Run a script up to its call of `main`, and return the command that this would have run."""
    refusal = InputError(
        f"{path} must call distspca.protocol.main, so that `python {path.name} --help` lists its flags"
    )
    if not calls_main(path):  # it would do all its work, to no purpose
        raise refusal
    arguments, sys.argv = sys.argv, [str(path)]
    sys.path.insert(0, str(path.resolve().parent))  # as Python does, for the modules beside it
    _being_read.append(path)
    try:
        with users_code(str(path)):
            exec(
                compile(_parsed(path), str(path), "exec", dont_inherit=True),
                {"__name__": "__main__", "__file__": str(path)},
            )
    except _Found as found:
        return found.command
    except SystemExit:
        pass
    finally:
        _being_read.pop()
        sys.argv = arguments
    raise refusal
