"""python -m distspca.ee"""

import sys
from argparse import Namespace

from distspca.cli.channel_flags import add_source_flags, add_wireless_flags, obtain_channels
from distspca.cli.option_flags import option_values
from distspca.cli.parsing import Parser
from distspca.cli.solver import SolverCommand
from distspca.cli.summary import Facts, round_counts, user_table
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.ee.options import Options
from distspca.ee.run import run
from distspca.io.channels import INTERFERENCE_AXES, ChannelFile
from distspca.mimo.keywords import Matrices
from distspca.mimo.scenarios import hexagonal_channels

_DESCRIPTION = """Maximise the global (gee) or sum (see) energy efficiency of a MIMO interference channel, and count
what base stations and central unit send. With no arguments it solves the 7-cell example of Yang et al."""
_EXAMPLES = """
    mpirun -n 8 python -m distspca.ee --flow per-bs
    distspca ee --objective see --rate-cost 0.1 --min-rate 3
    distspca ee --channels H.mat --power 46dBm --noise -100dBm --unit bits --out runs/site --mat
    distspca ee --cells 57 --flow relay --json
"""


def _add_flags(parser: Parser) -> None:
    axes = "user,bs,rx,tx (the default); or sionna, or matlab (rx,tx,user,bs)"
    scenario = add_source_flags(parser, "H (K, K, rx, tx), or a cell array H{k,j}", axes)
    scenario.add_argument("--cells", type=int, metavar="K", help="hexagonal cells (default: 7)")
    scenario.add_argument("--rx", type=int, metavar="N", help="antennas of a user (default: 4)")
    scenario.add_argument("--tx", type=int, metavar="M", help="antennas of a base station (default: 8)")
    scenario.add_argument("--distance", type=float, metavar="D", help="between base stations (default: 20)")
    add_wireless_flags(parser, Options)


def _solve(arguments: Namespace, session: Session) -> Result | None:
    def read(file: ChannelFile) -> Matrices:
        return file.read(file.pick(["H"], arguments.channel_name), INTERFERENCE_AXES, arguments.axes)

    channels = obtain_channels(arguments, session, read, hexagonal_channels, "cells", "rx", "tx", "distance")
    return run(channels, Options(**option_values(arguments, Options)), session)


def _facts(result: Result) -> Facts:
    shape, unit = result.parameters, result.parameters["unit"]
    antennas = f"{shape['tx']} transmit and {shape['rx']} receive antennas"
    yield "problem", f"{shape['objective'].upper()} of {shape['cells']} cells, {antennas}"
    yield from round_counts(result)
    columns = {
        f"rate ({unit}/s/Hz)": result.solution["rates"],
        "transmit power (W)": result.solution["powers"],
        "drawn (W)": result.solution["drawn"],
    }
    yield user_table(columns | {f"efficiency ({unit}/J/Hz)": result.solution["efficiencies"]})


COMMAND = SolverCommand("ee", _DESCRIPTION, _EXAMPLES, _add_flags, _solve, _facts, can_checkpoint=True)
main = COMMAND.main

if __name__ == "__main__":
    sys.exit(main())
