"""Runs a command's body on every rank so that it ends cleanly: one message, one status, nobody left waiting."""

import os
import sys
import traceback
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from io import StringIO, TextIOWrapper
from time import sleep

from distspca.cli.machine import share_cores
from distspca.cli.parsing import Parser
from distspca.core import checks
from distspca.errors import InputError, ProgramError, RunError
from distspca.io.printable import printable
from distspca.net.kernels import compile_watch
from distspca.net.runtime.launcher import SeparateCopies, detect_launch, join_launch
from distspca.net.runtime.world import TimedOut, World

CONVERGED, FAILED, BAD_INPUT, NOT_CONVERGED = 0, 1, 2, 3


def say(*lines: str) -> None:
    """Write lines to standard error, with control characters spelt out."""
    # One write, so that a launcher cannot split a line.
    sys.stderr.write("".join(printable(line) + "\n" for line in lines))
    sys.stderr.flush()


def add_job_flags(parser: Parser) -> None:
    """Add the flags that every command has."""
    parser.add_argument("--serial", action="store_true", help="ignore the launcher: run alone, in this process")
    waited = "end the job when a node has waited this long for another (default: wait for ever)"
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help=waited)


def run_job(parser: Parser, body: Callable[[Namespace, World], int], argv: Sequence[str] | None) -> int:
    """Parse the flags, join the launcher's job and run `body`. Return the leading rank's exit status on all ranks."""
    add_job_flags(parser)
    if isinstance(sys.stdout, TextIOWrapper):  # a batch node's locale may be ASCII, and a column's name may not
        sys.stdout.reconfigure(errors="backslashreplace")
    argv = sys.argv[1:] if argv is None else list(argv)
    launch = None if "--serial" in argv else detect_launch()
    speaks = launch is None or launch.task == 0

    def give_up(error: BaseException) -> None:
        if not isinstance(error, TimedOut):  # each of those is a link in the chain that leads to the silent node
            sleep(0.3 * world.rank / world.size)  # if several ranks are here, the first ends the others unheard
        world.abort(_complain(parser.prog, error, True))

    try:
        with redirect_stdout(sys.stdout if speaks else StringIO()):
            arguments = parser.read(argv)
        if arguments.timeout is not None:
            checks.number("--timeout", arguments.timeout, positive=True)
        world = World() if launch is None else join_launch(give_up, arguments.timeout, parser.prog)
    except InputError as error:
        if isinstance(error, SeparateCopies) and launch is not None and launch.tasks is None:
            speaks |= launch.task == launch.tasks_here == 1  # the first task cannot know that it is one of several
        if not speaks:
            sleep(1)  # some launchers kill every task when one exits, the one that has the message too
        return _complain(parser.prog, error, speaks)
    except SystemExit:  # after --help
        return CONVERGED

    # The ranks meet for the last time on a communicator of their own: after a failure they may be anywhere.
    exit_world, status = world.duplicate(), FAILED
    tells_of_compiling = world.leads and not getattr(arguments, "quiet", False)
    try:
        with exit_world.together(), compile_watch.announced_by(say if tells_of_compiling else None):
            share_cores(world)
            status = body(arguments, world)
            sys.stdout.flush()
        return exit_world.broadcast(status)
    except (Exception, KeyboardInterrupt) as error:
        status = _complain(parser.prog, error, world.leads)
        if isinstance(error, KeyboardInterrupt):
            world.abort(status)
        return exit_world.broadcast(status)


def refuse_to_start(program: str, error: InputError) -> int:
    """Print an error that every rank has met before the job began, once, and return the exit status."""
    launch = detect_launch()
    if not (speaks := launch is None or launch.task == 0):
        sleep(1)  # some launchers kill every task when one exits, the one that has the message too
    return _complain(program, error, speaks)


def _complain(program: str, error: BaseException, speaks: bool) -> int:
    """Print the error if this rank `speaks`, and return the exit status for it."""
    if isinstance(error, BrokenPipeError):  # `| head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    if os.environ.get("DISTSPCA_TRACEBACK"):
        say(*"".join(traceback.format_exception(error)).splitlines())
    if isinstance(error, InputError | RunError):
        text = str(error)
    elif isinstance(error, KeyboardInterrupt):
        text = "interrupted"
    elif isinstance(error, MemoryError):
        text = f"out of memory. {error}"
    else:
        text = f"{type(error).__name__}: {error} (set DISTSPCA_TRACEBACK=1 for the traceback)"
    if speaks and isinstance(error, ProgramError):
        say(*f"{program}: error: {text}".splitlines())
    elif speaks:
        say(f"{program}: error: {' '.join(text.splitlines())}")
    return BAD_INPUT if isinstance(error, InputError) else FAILED
