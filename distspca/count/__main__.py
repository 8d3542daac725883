"""`distspca count`: checks the flags, and hands the process over to a fresh interpreter that runs the program."""

import argparse
import json
import os
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from distspca.cli import job
from distspca.cli.parsing import Parser
from distspca.count.settings import Settings
from distspca.errors import InputError
from distspca.io import results
from distspca.io.atomic import check_writable, file_stem
from distspca.net.runtime.launcher import detect_launch

PROGRAM = "distspca count"
_DESCRIPTION = """Run an unchanged mpi4py program, count its messages, bytes and rounds, and save them as a result.
The program's arguments, output and exit status are its own. The summary goes to standard error."""
_EXAMPLES = """
    mpirun -n 4 distspca count admm.py --rho 2
    mpirun -n 9 distspca count --out runs/mine --problem lasso my_lasso.py
"""
# It finds this copy of distspca, and then leaves the path as it would be for the script.
_START = (
    "import sys; sys.path[: not sys.flags.safe_path] = [sys.argv.pop()]; "
    "from distspca.count.program import main; del sys.path[0]; main()"
)


def _parser() -> Parser:
    parser = Parser(PROGRAM, _DESCRIPTION, _EXAMPLES, usage="%(prog)s [options] SCRIPT [ARGUMENTS]")
    add = parser.add_argument
    add("command", nargs=argparse.REMAINDER, metavar="SCRIPT [ARGUMENTS]", help="all after SCRIPT is the program's")
    add("--out", type=Path, metavar="DIR", help="for the result (default: runs/SCRIPT, with a number if that is taken)")
    add("--overwrite", action="store_true", help="replace an earlier result")
    add("--problem", metavar="NAME", help="what it solves: a report ranks runs of one name (default: the command)")
    add("--quiet", action="store_true", help="print no summary, unless something was not counted")
    return parser


def _script_and_arguments(command: list[str]) -> list[str]:
    """Return the program's command line, or raise `InputError` if it does not begin with a file that can be read."""
    command = command[1:] if command[:1] == ["--"] else command
    if not command:
        raise InputError(f"name the script to run (see {PROGRAM} --help)")
    try:
        with open(command[0], "rb") as file:
            is_binary = b"\0" in file.read(1024)
    except OSError as error:
        hint = ". Leave out `python`, and name the script" if Path(command[0]).name.startswith("python") else ""
        raise InputError(f"cannot read {command[0]}: {str(error.strerror).lower()}{hint}") from None
    if is_binary:
        raise InputError(f"{command[0]} is no Python script. Name the script alone, without `python` before it")
    return command


def _check_folder(settings: Settings, out: Path) -> None:
    if not (settings.overwrite or settings.is_numbered):
        results.refuse_to_overwrite(out, "add --overwrite")
    check_writable(out, "--out")


def _interpreter_options() -> list[str]:
    """Return the options that Python itself was given, such as -u, up to the -m or the file that it runs."""
    options, words = [], iter(sys.orig_argv[1:])
    for word in words:
        if (parts := re.fullmatch(r"-(\w*?)(?:([cmWX])(.*))?", word)) is None:
            break
        switches, with_value, value = parts.groups()
        options += [f"-{switch}" for switch in switches]
        if with_value in ("c", "m"):
            break
        if with_value:
            options += [f"-{with_value}", value or next(words)]
    return options


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. It returns an exit status only if the program is not started."""
    launch = detect_launch()
    is_first = launch is None or launch.task == 0
    try:
        with redirect_stdout(sys.stdout if is_first else StringIO()):
            arguments = _parser().parse_args(sys.argv[1:] if argv is None else argv)
        command = _script_and_arguments(arguments.command)
    except InputError as error:
        return job.refuse_to_start(PROGRAM, error)
    except SystemExit:  # after --help
        return job.CONVERGED

    script = Path(command[0])
    out = arguments.out or Path("runs", file_stem(script.stem))
    settings = Settings(
        command,
        os.path.abspath(out),
        is_numbered=arguments.out is None and not arguments.overwrite,
        overwrite=arguments.overwrite,
        problem=arguments.problem or shlex.join([script.name, *command[1:]]),
        quiet=arguments.quiet,
        is_refused=False,
    )
    try:
        if is_first:  # it alone writes, and the others may have other disks
            _check_folder(settings, out)
    except InputError as error:
        status = job.refuse_to_start(PROGRAM, error)
        if launch is None or launch.tasks == 1:
            return status
        settings = settings._replace(is_refused=True)  # the others learn of it when MPI starts

    root = str(Path(__file__).parents[2])
    os.execv(
        sys.executable, [sys.executable, *_interpreter_options(), "-c", _START, json.dumps(settings._asdict()), root]
    )


if __name__ == "__main__":
    sys.exit(main())
