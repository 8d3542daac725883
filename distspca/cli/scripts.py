"""A user's script as a command: run by itself, or read by `compare` and `sweep`, which then run its command."""

import ast
import sys
from pathlib import Path
from typing import NoReturn

from distspca.cli.solver import SolverCommand
from distspca.core.users_code import parse_file, run_file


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


def command_of_script(path: Path) -> SolverCommand | None:
    """Run a script up to its call of `main`, and return the command that this would have run.

    Return None if it makes no such call. A script that has none at all is not run, since it would do all its work.
    """
    tree = parse_file(path)
    called = [ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    if not any(name.rpartition(".")[2] == "main" for name in called):
        return None
    arguments, sys.argv = sys.argv, [str(path)]
    _being_read.append(path)
    try:
        run_file(path, tree, "__main__")
    except _Found as found:
        return found.command
    except SystemExit:
        pass
    finally:
        _being_read.pop()
        sys.argv = arguments
    return None
