"""Gives a user's algorithm the command line of the built-in ones."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import NoReturn

from distspca.cli.method_flags import add_stopping_flags
from distspca.cli.parsing import Parser
from distspca.cli.scripts import run_as_script
from distspca.cli.solver import SolverCommand
from distspca.core.monitor import Limits
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.framework.distributed import Algorithm, execute


def main(algorithm: Algorithm) -> NoReturn:
    """Run an algorithm as a command, under a launcher or not, and exit with the status of a built-in command.

    Its flags include --processors, --tol, --max-iter, --json, --out, --trace and --timeout.

    Parameters
    ----------
    algorithm : Algorithm
        The protocol to run.

    Examples
    --------
    >>> from distspca.framework import Algorithm, Step, main
    >>> async def local(link):
    ...     link.send(link.lead, "up", [link.node + 1.0])
    >>> async def central(link, monitor):
    ...     (total,) = await link.total(range(link.lead), "up")
    ...     return monitor.result(monitor.check(total, 0.0), total=float(total))
    >>> if __name__ == "__main__":  # mpirun -n 5 python sum.py --out runs/sum
    ...     main(Algorithm("sum", [Step("up")], local, central))
    """

    def add_flags(parser: Parser) -> None:
        parser.add_argument("--processors", type=int, metavar="P", help="local nodes (default: ranks - 1, or 8)")
        add_stopping_flags(parser, 1e-6, "bound on the certificate")

    def solve(arguments: Namespace, session: Session) -> Result | None:
        processors = (session.world.size - 1 or 8) if arguments.processors is None else arguments.processors
        return execute(algorithm, processors, Limits(arguments.tol, arguments.max_iter), session, is_command=True)

    script = Path(sys.argv[0])
    run_as_script(SolverCommand(algorithm.name, "", "", add_flags, solve, lambda result: (), script=script))
