"""python -m distspca.bc"""

import sys
from argparse import Namespace

from distspca.bc.channels import Channels, random_channels, read_users
from distspca.bc.options import Options
from distspca.bc.refusals import REFUSALS
from distspca.bc.run import BroadcastResult, run
from distspca.cli.channel_flags import add_source_flags, add_wireless_flags, obtain_channels
from distspca.cli.option_flags import option_values
from distspca.cli.parsing import Parser
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts
from distspca.core.notes import add_notes
from distspca.core.refusals import first_complaint
from distspca.core.result import Result, typed
from distspca.core.session import Session
from distspca.io.channels import ChannelFile
from distspca.io.files import reading

_DESCRIPTION = """The sum capacity of a MIMO broadcast channel, with a duality certificate; the users are the nodes.
With no arguments it solves the 20-user example of Yang and Pesavento."""
_EXAMPLES = """
    mpirun -n 5 python -m distspca.bc
    distspca bc --users 100 --step constant --tol 1e-3
    distspca bc --tx 16 --bits 4 --checkpoint saved
    distspca bc --channels H.npy --axes user,rx,tx --power 20dBm --noise -90dBm --unit bits
"""
_SERVED = 1e-6  # the share of the budget above which a user is served; damped steps never bring a power to zero


def _add_flags(parser: Parser) -> None:
    holds = "H (K, base station antennas, user antennas), or a cell array H{k}"
    axes = "user,tx,rx (the default), where tx is the base station's"
    scenario = add_source_flags(parser, holds, axes)
    scenario.add_argument("--users", type=int, metavar="K", help="(default: 20)")
    scenario.add_argument("--tx", type=int, metavar="M", help="antennas of the base station (default: 5)")
    scenario.add_argument("--rx", type=int, metavar="N", help="antennas of a user (default: 4)")
    add_wireless_flags(parser, Options)


def _solve(arguments: Namespace, session: Session) -> Result | None:
    """Read or generate the channels that the flags name, and find their capacity."""

    def read(file: ChannelFile) -> tuple[Channels, list[str]]:
        name = file.pick(["H"], arguments.channel_name)
        stored = file.read(name)
        with reading(file.path):
            channels, notes = read_users(name, stored, arguments.axes, file.variables[name].from_matlab)
        return channels, file.notes + notes

    channels, notes = obtain_channels(arguments, session, read, random_channels, "users", "tx", "rx")
    result = run(channels, Options(**option_values(arguments, Options)), session)
    add_notes(result, notes)
    return result


def _facts(result: Result) -> Facts:
    """Yield the lines that `bc` adds to the summary."""
    shape, powers = result.parameters, typed(result, BroadcastResult).powers
    yield "capacity", f"between {result.objective:.9g} and {result.details['capacity_at_most']:.9g}"
    yield "problem", f"{shape['users']} users with {shape['rx']} antennas, {shape['tx']} at the base station"
    yield "served", f"{(powers > _SERVED * shape['power']).sum()} users"


def _refusal(arguments: Namespace) -> str | None:
    return first_complaint(REFUSALS, Options(**option_values(arguments, Options)))


COMMAND = SolverCommand(
    "bc", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts, can_checkpoint=True, refusal=_refusal
)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
