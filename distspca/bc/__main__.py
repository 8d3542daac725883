"""python -m distspca.bc"""

import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

from distspca.bc.maths import random_channels
from distspca.bc.protocol import Settings, run
from distspca.cli.channel_flags import add_channel_flags, obtain_channels
from distspca.cli.method_flags import add_step_flags, add_stopping_flags
from distspca.cli.parsing import Parser, given
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.io.channels import BROADCAST_AXES, ChannelFile

_DESCRIPTION = """The sum capacity of a MIMO broadcast channel, with a duality certificate; the users are the nodes.
With no arguments it solves the 20-user example of Yang and Pesavento."""
_EXAMPLES = """
    mpirun -n 5 python -m distspca.bc
    distspca bc --users 100 --step constant --tol 1e-3
    distspca bc --channels H.npy --axes user,rx,tx --power 20dBm --noise -90dBm --unit bits
"""


def _add_flags(parser: Parser) -> None:
    holds = "H (K, base station antennas, user antennas)"
    scenario, _ = add_channel_flags(parser, holds, "user,tx,rx (the default); tx is the base station's", "10, in total")
    scenario.add_argument("--users", type=int, metavar="K", help="(default: 20)")
    scenario.add_argument("--tx", type=int, metavar="M", help="antennas of the base station (default: 5)")
    scenario.add_argument("--rx", type=int, metavar="N", help="antennas of a user (default: 4)")
    add_step_flags(parser.add_argument_group("method"), "exact", "1/K", "0.01")
    add_stopping_flags(parser, Settings.tol, "bound on the duality gap over the rate")


def _solve(arguments: Namespace, session: Session) -> Result | None:
    def read(file: ChannelFile) -> Any:
        return file.read(file.pick(["H"], arguments.channel_name), BROADCAST_AXES, arguments.axes)

    channels = obtain_channels(arguments, session, read, random_channels, "users", "tx", "rx")
    return run(channels, Settings(**given(arguments, *(field.name for field in fields(Settings)))), session)


def _facts(result: Result) -> Facts:
    shape = result.parameters
    yield "capacity", f"between {result.objective:.9g} and {result.details['capacity_at_most']:.9g}"
    yield "problem", f"{shape['users']} users with {shape['rx']} antennas, {shape['tx']} at the base station"
    yield "served", f"{(result.powers > 1e-6 * shape['power']).sum()} users"


COMMAND = SolverCommand("bc", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
