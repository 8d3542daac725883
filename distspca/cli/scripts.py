"""A user's script as a command: run by itself, or read by `compare` and `sweep`, which then run its command."""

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


def command_of_script(path: Path) -> SolverCommand:
    """Run a script up to its call of `main`, and return the command that this would have run."""
    with reading(path):
        source = path.read_bytes()
    refusal = InputError(f"{path} must end by calling distspca.protocol.main, as `python {path.name} --help` needs")
    if b"main" not in source:  # it would do all its work, to no purpose
        raise refusal
    arguments, sys.argv = sys.argv, [str(path)]
    sys.path.insert(0, str(path.resolve().parent))  # as Python does, for the modules beside it
    _being_read.append(path)
    try:
        with users_code(str(path)):
            try:
                code = compile(source, str(path), "exec")
            except SyntaxError as error:
                raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
            exec(code, {"__name__": "__main__", "__file__": str(path)})
    except _Found as found:
        return found.command
    except SystemExit:
        pass
    finally:
        _being_read.pop()
        sys.argv = arguments
    raise refusal
