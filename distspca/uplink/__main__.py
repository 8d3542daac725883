"""python -m distspca.uplink"""

import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

from distspca.cli.channel_flags import add_channel_flags, add_flow_flag, obtain_channels
from distspca.cli.method_flags import add_stopping_flags
from distspca.cli.parsing import Parser, given, power, powers
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts, round_counts, user_table
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.io.channels import ChannelFile
from distspca.mimo.flows import FLOWS
from distspca.uplink.model import random_gains
from distspca.uplink.run import METHODS, Settings, run

_DESCRIPTION = """Choose the users' powers for the best energy efficiency of a massive-MIMO uplink. With no arguments it
solves the 10-user example of Yang and Pesavento."""
_EXAMPLES = """
    mpirun -n 11 python -m distspca.uplink --flow per-bs
    distspca uplink --users 50 --method slbm
    distspca uplink --channels gains.mat --power 23dBm --min-power 0dBm --circuit-power 1W
"""


def _add_flags(parser: Parser) -> None:
    scenario, model = add_channel_flags(parser, "w (K, K) and phi (K)", None, "10dBm")
    scenario.add_argument("--users", type=int, metavar="K", help="one in each cell (default: 10)")
    scenario.add_argument("--antennas", type=int, metavar="M", help="of a base station (default: 50)")
    model.add_argument("--min-power", type=powers, metavar="P", help="least transmit power (default: -10dBm)")
    model.add_argument("--circuit-power", type=power, metavar="P", help="of the whole network (default: 10dBm)")
    method = parser.add_argument_group("method")
    method.add_argument("--method", choices=METHODS, default="spca", help="slbm is the paper's baseline")
    add_flow_flag(method, *FLOWS)
    add_stopping_flags(parser, Settings.tol, "bound on the slope over the objective")


def _solve(arguments: Namespace, session: Session) -> Result | None:
    def read(file: ChannelFile) -> tuple[Any, Any]:
        gains = file.pick(["w", "W"], arguments.channel_name)
        return file.read(gains), file.read(file.pick(["phi"], "phi", "--channels needs phi beside w, but"))

    w, phi = obtain_channels(arguments, session, read, random_gains, "users", "antennas")
    return run(w, phi, Settings(**given(arguments, *(field.name for field in fields(Settings)))), session)


def _facts(result: Result) -> Facts:
    yield from round_counts(result)
    yield user_table({f"rate ({result.parameters['unit']}/s/Hz)": result.rates, "transmit power (W)": result.p})


COMMAND = SolverCommand("uplink", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
